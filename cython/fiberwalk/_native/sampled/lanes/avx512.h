/* The primitives of names.h with AVX-512 F, DQ and BW. */
#define WIDTH 8
#define TARGET target("avx512f,avx512dq,avx512bw,avx2,fma,popcnt")
#define KERNEL static inline __attribute__((TARGET))
#define STAGE static __attribute__((noinline, TARGET))

typedef __m512d vec;
typedef __mmask8 mask;
typedef __mmask32 flags;

#include "streams.h"

KERNEL vec v_all(double x) { return _mm512_set1_pd(x); }
KERNEL vec v_min(vec a, vec b) { return _mm512_min_pd(a, b); }
KERNEL vec v_max(vec a, vec b) { return _mm512_max_pd(a, b); }
KERNEL vec v_abs(vec a) { return _mm512_andnot_pd(v_all(-0.0), a); }
KERNEL mask v_less(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
KERNEL vec v_select(mask m, vec yes, vec no) { return _mm512_mask_blend_pd(m, no, yes); }
KERNEL vec v_count(vec count, mask m) { return _mm512_mask_add_pd(count, m, count, v_all(1)); }
KERNEL unsigned v_bits(mask m) { return m; }
KERNEL vec v_rough_inverse(vec a) { return _mm512_rcp14_pd(a); }
KERNEL vec v_root_above(vec a) { return a * 1.0001 * _mm512_rsqrt14_pd(a); }

KERNEL vec v_split(vec a, vec *exponent) {
    *exponent = _mm512_getexp_pd(a);
    return _mm512_getmant_pd(a, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_zero);
}

KERNEL void v_pack(double *to, vec a, unsigned chosen) {
    _mm512_storeu_pd(to, _mm512_mask_compress_pd(a, (mask)chosen, a));
}

KERNEL vec v_lookup(const double *table, int size, vec index) {
    __m512i place = _mm512_cvttpd_epi64(index);
    if (size > 16) return _mm512_i64gather_pd(place, table, 8);
    return _mm512_permutex2var_pd(_mm512_load_pd(table), place, _mm512_load_pd(table + 8));
}

/* Each 64-bit element holds one lane of each quarter, so that a shift brings a quarter down. */
KERNEL FW(words) FW(quarter)(const shorts *from, int quarter) {
    return (FW(words))*from >> (16 * quarter);
}

KERNEL vec v_from_shorts(const shorts *from, int quarter) {
    return _mm512_cvtepi64_pd((__m512i)(FW(quarter)(from, quarter) & 0xffff));
}

KERNEL shorts s_from_doubles(const double *from) {
    FW(words) packed = {0};
    for (int k = 0; k < 4; k++)
        packed |= (FW(words))_mm512_cvttpd_epi64(_mm512_load_pd(from + 8 * k)) << (16 * k);
    return (shorts)packed;
}

/* table[index] for one quarter of indices below 16. Only this path can do it in registers. */
KERNEL vec FW(lookup_shorts)(const double *table, const shorts *indices, int quarter) {
    return _mm512_permutex2var_pd(_mm512_load_pd(table), (__m512i)FW(quarter)(indices, quarter),
                                  _mm512_load_pd(table + 8));
}

KERNEL shorts s_high(shorts a, shorts b) {
    return (shorts)_mm512_mulhi_epu16((__m512i)a, (__m512i)b);
}

KERNEL shorts s_saturate(shorts a, shorts b) {
    return (shorts)_mm512_adds_epu16((__m512i)a, (__m512i)b);
}

KERNEL flags s_equal(shorts a, shorts b) { return _mm512_cmpeq_epi16_mask((__m512i)a, (__m512i)b); }
KERNEL flags s_above(shorts a, shorts b) { return _mm512_cmpgt_epi16_mask((__m512i)a, (__m512i)b); }
KERNEL int s_any(flags f) { return f != 0; }

KERNEL shorts s_lower(shorts a, flags f) {
    return (shorts)_mm512_mask_add_epi16((__m512i)a, f, (__m512i)a, _mm512_set1_epi16(-1));
}

KERNEL shorts s_select(flags f, shorts yes, shorts no) {
    return (shorts)_mm512_mask_blend_epi16(f, (__m512i)no, (__m512i)yes);
}

/* The primitives of names.h with AVX-512 F, DQ and BW. */
#define WIDTH 8
#define KERNEL static inline __attribute__((target("avx512f,avx512dq,avx512bw,avx2,fma,popcnt")))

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

KERNEL vec v_from_shorts(const shorts *from, int quarter) {
    __m128i part = _mm_load_si128((const __m128i *)from + quarter);
    return _mm512_cvtepi64_pd(_mm512_cvtepi16_epi64(part));
}

KERNEL shorts s_from_doubles(const double *from) {
    __m256i half[2];
    for (int k = 0; k < 2; k++) {
        __m512i low = _mm512_castsi256_si512(_mm512_cvttpd_epi32(_mm512_load_pd(from + 16 * k)));
        __m256i high = _mm512_cvttpd_epi32(_mm512_load_pd(from + 16 * k + 8));
        half[k] = _mm512_cvtepi32_epi16(_mm512_inserti64x4(low, high, 1));
    }
    return (shorts)_mm512_inserti64x4(_mm512_castsi256_si512(half[0]), half[1], 1);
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

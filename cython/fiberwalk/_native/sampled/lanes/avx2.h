/* The primitives of names.h with AVX2 and FMA. */
#define WIDTH 4
#define TARGET target("avx2,fma,popcnt")
#define KERNEL static inline __attribute__((TARGET))
#define STAGE static __attribute__((noinline, TARGET))

typedef __m256d vec;
typedef __m256d mask;
typedef __m256i flags;

#include "streams.h"

KERNEL vec v_all(double x) { return _mm256_set1_pd(x); }
KERNEL vec v_min(vec a, vec b) { return _mm256_min_pd(a, b); }
KERNEL vec v_max(vec a, vec b) { return _mm256_max_pd(a, b); }
KERNEL vec v_abs(vec a) { return _mm256_andnot_pd(v_all(-0.0), a); }
KERNEL mask v_less(vec a, vec b) { return _mm256_cmp_pd(a, b, _CMP_LT_OQ); }
KERNEL vec v_select(mask m, vec yes, vec no) { return _mm256_blendv_pd(no, yes, m); }
KERNEL vec v_count(vec count, mask m) { return count + _mm256_and_pd(m, v_all(1)); }
KERNEL unsigned v_bits(mask m) { return (unsigned)_mm256_movemask_pd(m); }
KERNEL vec v_rough_inverse(vec a) { return _mm256_cvtps_pd(_mm_rcp_ps(_mm256_cvtpd_ps(a))); }

KERNEL vec v_root_above(vec a) {
    return _mm256_cvtps_pd(_mm_sqrt_ps(_mm256_cvtpd_ps(a))) * 1.000001;
}

KERNEL vec v_split(vec a, vec *exponent) {
    *exponent = (vec)((FW(words))a >> 52 | 0x4330000000000000) - (0x1p52 + 1023);
    return (vec)(((FW(words))a & 0x000fffffffffffff) | 0x3ff0000000000000);
}

KERNEL void v_pack(double *to, vec a, unsigned chosen) {
#define ORDER(i, j, k, l) {2 * i, 2 * i + 1, 2 * j, 2 * j + 1, 2 * k, 2 * k + 1, 2 * l, 2 * l + 1}
    static const __v8si orders[16] = {
        ORDER(0, 0, 0, 0), ORDER(0, 0, 0, 0), ORDER(1, 0, 0, 0), ORDER(0, 1, 0, 0),
        ORDER(2, 0, 0, 0), ORDER(0, 2, 0, 0), ORDER(1, 2, 0, 0), ORDER(0, 1, 2, 0),
        ORDER(3, 0, 0, 0), ORDER(0, 3, 0, 0), ORDER(1, 3, 0, 0), ORDER(0, 1, 3, 0),
        ORDER(2, 3, 0, 0), ORDER(0, 2, 3, 0), ORDER(1, 2, 3, 0), ORDER(0, 1, 2, 3),
    };
#undef ORDER
    _mm256_storeu_pd(to, (vec)_mm256_permutevar8x32_ps((__m256)a, (__m256i)orders[chosen]));
}

KERNEL vec v_lookup(const double *table, int size, vec index) {
    (void)size;
    return _mm256_i32gather_pd(table, _mm256_cvttpd_epi32(index), 8);
}

KERNEL vec v_from_shorts(const shorts *from, int quarter) {
    __m128i part = _mm_loadl_epi64((const __m128i *)((const char *)from + 8 * quarter));
    return _mm256_cvtepi32_pd(_mm_cvtepi16_epi32(part));
}

KERNEL shorts s_from_doubles(const double *from) {
    __m128i part[4];
    for (int k = 0; k < 4; k++) part[k] = _mm256_cvttpd_epi32(_mm256_load_pd(from + 4 * k));
    return (shorts)_mm256_set_m128i(_mm_packs_epi32(part[2], part[3]),
                                    _mm_packs_epi32(part[0], part[1]));
}

KERNEL shorts s_high(shorts a, shorts b) {
    return (shorts)_mm256_mulhi_epu16((__m256i)a, (__m256i)b);
}

KERNEL shorts s_saturate(shorts a, shorts b) {
    return (shorts)_mm256_adds_epu16((__m256i)a, (__m256i)b);
}

KERNEL flags s_equal(shorts a, shorts b) { return _mm256_cmpeq_epi16((__m256i)a, (__m256i)b); }
KERNEL flags s_above(shorts a, shorts b) { return _mm256_cmpgt_epi16((__m256i)a, (__m256i)b); }
KERNEL int s_any(flags f) { return _mm256_movemask_epi8(f) != 0; }
KERNEL shorts s_lower(shorts a, flags f) { return a + (shorts)f; }

KERNEL shorts s_select(flags f, shorts yes, shorts no) {
    return (shorts)_mm256_blendv_epi8((__m256i)no, (__m256i)yes, f);
}

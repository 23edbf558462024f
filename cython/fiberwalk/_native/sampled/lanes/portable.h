/* The primitives of names.h in 128-bit vectors, which every 64-bit processor has. They are written
 * with the vector operators of GCC and Clang, and with SSE2 where those would compile badly. */
#define WIDTH 2
#define KERNEL static inline
#define STAGE static __attribute__((noinline))

typedef double vec __attribute__((vector_size(16), may_alias));
typedef int64_t mask __attribute__((vector_size(16)));
typedef int16_t flags __attribute__((vector_size(16)));

#include "streams.h"

KERNEL vec v_all(double x) { return (vec){x, x}; }
KERNEL vec v_abs(vec a) { return (vec)((FW(words))a & 0x7fffffffffffffff); }
KERNEL vec v_rough_inverse(vec a) { return 1 / a; }

KERNEL vec v_select(mask m, vec yes, vec no) {
    return (vec)((m & (mask)yes) | (~m & (mask)no));
}

KERNEL vec v_count(vec count, mask m) { return count + (vec)(m & (mask)v_all(1)); }

KERNEL vec v_split(vec a, vec *exponent) {
    *exponent = (vec)((FW(words))a >> 52 | 0x4330000000000000) - (0x1p52 + 1023);
    return (vec)(((FW(words))a & 0x000fffffffffffff) | 0x3ff0000000000000);
}

KERNEL void v_pack(double *to, vec a, unsigned chosen) {
    to[0] = a[0];
    to[chosen & 1] = a[1];
}

KERNEL vec v_lookup(const double *table, int size, vec index) {
    (void)size;
    return (vec){table[(int)index[0]], table[(int)index[1]]};
}

/* Each 64-bit element holds one lane of each quarter. A whole number that is added to 2^52 lies in
 * the low bits of the sum. */
KERNEL vec v_from_shorts(const shorts *from, int quarter) {
    return (vec)(((FW(words))*from >> (16 * quarter) & 0xffff) | 0x4330000000000000) - 0x1p52;
}

KERNEL shorts s_from_doubles(const double *from) {
    FW(words) packed = {0};
    for (int k = 0; k < 4; k++)
        packed |= ((FW(words))(*(const vec *)(from + 2 * k) + 0x1p52) & 0xffff) << (16 * k);
    return (shorts)packed;
}

KERNEL flags s_equal(shorts a, shorts b) { return (flags)(a == b); }
KERNEL flags s_above(shorts a, shorts b) { return (flags)((flags)a > (flags)b); }
KERNEL shorts s_lower(shorts a, flags f) { return a + (shorts)f; }

KERNEL shorts s_select(flags f, shorts yes, shorts no) {
    return ((shorts)f & yes) | (~(shorts)f & no);
}

#ifdef __SSE2__
KERNEL vec v_min(vec a, vec b) { return _mm_min_pd(a, b); }
KERNEL vec v_max(vec a, vec b) { return _mm_max_pd(a, b); }
KERNEL mask v_less(vec a, vec b) { return (mask)_mm_cmplt_pd(a, b); }
KERNEL unsigned v_bits(mask m) { return (unsigned)_mm_movemask_pd((__m128d)m); }
KERNEL vec v_root_above(vec a) { return _mm_sqrt_pd(a); }
KERNEL int s_any(flags f) { return _mm_movemask_epi8((__m128i)f) != 0; }
KERNEL shorts s_high(shorts a, shorts b) { return (shorts)_mm_mulhi_epu16((__m128i)a, (__m128i)b); }

KERNEL shorts s_saturate(shorts a, shorts b) {
    return (shorts)_mm_adds_epu16((__m128i)a, (__m128i)b);
}
#else
KERNEL mask v_less(vec a, vec b) { return (mask)(a < b); }
KERNEL vec v_min(vec a, vec b) { return v_select(v_less(a, b), a, b); }
KERNEL vec v_max(vec a, vec b) { return v_select(v_less(b, a), a, b); }
KERNEL unsigned v_bits(mask m) { return (unsigned)((m[0] & 1) | (m[1] & 2)); }
KERNEL vec v_root_above(vec a) { return (vec){sqrt(a[0]), sqrt(a[1])}; }
KERNEL int s_any(flags f) { return (((mask)f)[0] | ((mask)f)[1]) != 0; }
KERNEL shorts s_saturate(shorts a, shorts b) { return (a + b) | (shorts)(a + b < a); }

KERNEL shorts s_high(shorts a, shorts b) {
    typedef uint32_t pairs __attribute__((vector_size(16)));
    pairs even = ((pairs)a & 0xffff) * ((pairs)b & 0xffff);
    pairs odd = ((pairs)a >> 16) * ((pairs)b >> 16);
    return (shorts)(even >> 16 | (odd & 0xffff0000));
}
#endif

/* Complex arithmetic on a batch of grid points, one in each lane, for fourier.pyx.
 *
 * A "split" number is high + low, where high is a multiple of 2^-26. For numbers of modulus 1 or
 * less, the product of the high parts is exact, so a * b + c is in error by less than 2^-75. That
 * holds whether or not the compiler fuses multiplications with additions. */
#ifndef FIBERWALK_FOURIER_H
#define FIBERWALK_FOURIER_H

#include <stddef.h>
#include <stdint.h>

/* Loops go in whole blocks, so they may read and write up to a block beyond their last lane. */
enum { FW_BATCH = 64, FW_BLOCK = 8, FW_ROOM = FW_BATCH + FW_BLOCK };

typedef struct {
    double re, im, re_low, im_low;
} fw_split;

/* Plain numbers use only `re` and `im`. */
typedef struct {
    double re[FW_ROOM], im[FW_ROOM], re_low[FW_ROOM], im_low[FW_ROOM];
} fw_batch;

#ifdef __GNUC__
#define FW_INLINE static inline __attribute__((always_inline))
#else
#define FW_INLINE static __forceinline
#endif

/* A loop may write the lane that it has just read, and no other. GCC would unroll a short loop
 * whole, and then fail to make vectors of it. */
#if defined(__clang__)
#define FW_EACH_LANE _Pragma("clang loop vectorize(assume_safety)") for
#elif defined(__GNUC__)
#define FW_EACH_LANE _Pragma("GCC ivdep") _Pragma("GCC unroll 4") for
#else
#define FW_EACH_LANE __pragma(loop(ivdep)) for
#endif

FW_INLINE fw_split fw_multiply_add(fw_split a, fw_split b, fw_split c) {
    const double shift = 100663296.0; /* Adding 1.5 * 2^26 rounds to a multiple of 2^-26. */
    double b_re = b.re + b.re_low, b_im = b.im + b.im_low;
    double re = a.re * b.re - a.im * b.im + c.re, im = a.re * b.im + a.im * b.re + c.im;
    double re_rest = (a.re * b.re_low - a.im * b.im_low) + (a.re_low * b_re - a.im_low * b_im);
    double im_rest = (a.re * b.im_low + a.im * b.re_low) + (a.re_low * b_im + a.im_low * b_re);
    fw_split result;
    re_rest += c.re_low;
    im_rest += c.im_low;
    result.re = (re + re_rest + shift) - shift;
    result.im = (im + im_rest + shift) - shift;
    result.re_low = (re - result.re) + re_rest;
    result.im_low = (im - result.im) + im_rest;
    return result;
}

FW_INLINE fw_split fw_multiply(fw_split a, fw_split b) {
    const fw_split zero = {-0.0, -0.0, -0.0, -0.0}; /* Adding -0 changes nothing, so it is free. */
    return fw_multiply_add(a, b, zero);
}

FW_INLINE fw_split fw_get_lane(const fw_batch *batch, ptrdiff_t k) {
    fw_split value = {batch->re[k], batch->im[k], batch->re_low[k], batch->im_low[k]};
    return value;
}

FW_INLINE void fw_set_lane(fw_batch *batch, ptrdiff_t k, fw_split value) {
    batch->re[k] = value.re;
    batch->im[k] = value.im;
    batch->re_low[k] = value.re_low;
    batch->im_low[k] = value.im_low;
}

/* Puts start + slope * turn[k] in lane first + k. `start` and `slope` are pairs (re, im). */
FW_INLINE void fw_fill_row(fw_batch *row, const double *start, const double *slope,
                           const double *turn_re, const double *turn_im, int first) {
    double a_re = start[0], a_im = start[1], b_re = slope[0], b_im = slope[1];
    double *re = row->re + first, *im = row->im + first;
    FW_EACH_LANE(int k = 0; k < FW_BLOCK; k++) {
        double t_re = turn_re[k], t_im = turn_im[k];
        re[k] = a_re + (b_re * t_re - b_im * t_im);
        im[k] = a_im + (b_re * t_im + b_im * t_re);
    }
}

/* Fills each row's batch, and then the phase's. `turns` has four arrays, `stride` apart: the real
 * and imaginary parts of the cells' turns, and those of the phase's. */
FW_INLINE void fw_fill_plain(fw_batch *rows, int n_rows, const double *start, const double *slope,
                             const double *turns, int64_t stride, int first, int count) {
    const double zero[2] = {0, 0};
    for (int block = 0; block < count; block += FW_BLOCK, turns += FW_BLOCK) {
        for (int i = 0; i < n_rows; i++) {
            fw_fill_row(rows + i, start + 2 * i, slope + 2 * i, turns, turns + stride,
                        first + block);
        }
        fw_fill_row(rows + n_rows, zero, start + 2 * n_rows, turns + 2 * stride, turns + 3 * stride,
                    first + block);
    }
}

/* For one row of split numbers. The turns are in the same lanes of a batch. */
FW_INLINE void fw_fill_split(fw_batch *row, fw_split start, fw_split slope, const fw_batch *turns,
                             int first, int count) {
    for (ptrdiff_t block = first; block < first + count; block += FW_BLOCK) {
        FW_EACH_LANE(int k = 0; k < FW_BLOCK; k++) {
            fw_split turn = fw_get_lane(turns, block + k);
            fw_set_lane(row, block + k, fw_multiply_add(slope, turn, start));
        }
    }
}

/* Each step of the chain is a pair (target, source), and multiplies the one by the other. */
FW_INLINE void fw_chain_plain(fw_batch *rows, const int64_t *chain, int steps) {
    for (int step = 0; step < steps; step++) {
        fw_batch *a = rows + chain[2 * step];
        const fw_batch *b = rows + chain[2 * step + 1];
        FW_EACH_LANE(int k = 0; k < FW_BATCH; k++) {
            double re = a->re[k] * b->re[k] - a->im[k] * b->im[k];
            double im = a->re[k] * b->im[k] + a->im[k] * b->re[k];
            a->re[k] = re;
            a->im[k] = im;
        }
    }
}

FW_INLINE void fw_chain_split(fw_batch *rows, const int64_t *chain, int steps) {
    for (int step = 0; step < steps; step++) {
        fw_batch *a = rows + chain[2 * step];
        const fw_batch *b = rows + chain[2 * step + 1];
        FW_EACH_LANE(int k = 0; k < FW_BATCH; k++) {
            fw_set_lane(a, k, fw_multiply(fw_get_lane(a, k), fw_get_lane(b, k)));
        }
    }
}

/* Adds by halves, so that each term passes through six additions. */
FW_INLINE double fw_sum_lanes(const double *lanes) {
    double sums[8];
    for (int k = 0; k < 8; k++) {
        sums[k] = ((lanes[k] + lanes[k + 8]) + (lanes[k + 16] + lanes[k + 24])) +
                  ((lanes[k + 32] + lanes[k + 40]) + (lanes[k + 48] + lanes[k + 56]));
    }
    for (int k = 0; k < 4; k++) sums[k] += sums[k + 4];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

/* The four loops above, compiled for one width of vector. */
typedef struct {
    void (*fill_plain)(fw_batch *, int, const double *, const double *, const double *, int64_t,
                       int, int);
    void (*fill_split)(fw_batch *, fw_split, fw_split, const fw_batch *, int, int);
    void (*chain_plain)(fw_batch *, const int64_t *, int);
    void (*chain_split)(fw_batch *, const int64_t *, int);
} fw_loops;

#define FW_LOOPS(name, target)                                                                     \
    target static void name##_fill_plain(fw_batch *rows, int n_rows, const double *start,          \
                                         const double *slope, const double *turns, int64_t stride, \
                                         int first, int count) {                                   \
        fw_fill_plain(rows, n_rows, start, slope, turns, stride, first, count);                    \
    }                                                                                              \
    target static void name##_fill_split(fw_batch *row, fw_split start, fw_split slope,            \
                                         const fw_batch *turns, int first, int count) {            \
        fw_fill_split(row, start, slope, turns, first, count);                                     \
    }                                                                                              \
    target static void name##_chain_plain(fw_batch *rows, const int64_t *chain, int steps) {       \
        fw_chain_plain(rows, chain, steps);                                                        \
    }                                                                                              \
    target static void name##_chain_split(fw_batch *rows, const int64_t *chain, int steps) {       \
        fw_chain_split(rows, chain, steps);                                                        \
    }                                                                                              \
    static const fw_loops name = {name##_fill_plain, name##_fill_split, name##_chain_plain,        \
                                  name##_chain_split};

FW_LOOPS(fw_portable_loops, )
/* GCC misaligns vectors above 128 bits on the Windows stack. */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
FW_LOOPS(fw_avx2_loops, __attribute__((target("avx2,fma"))))
FW_LOOPS(fw_avx512_loops, __attribute__((target("avx512f,fma"))))
static const fw_loops *const fw_all_loops[] = {&fw_portable_loops, &fw_avx2_loops,
                                               &fw_avx512_loops};
#else
static const fw_loops *const fw_all_loops[] = {&fw_portable_loops, NULL, NULL};
#endif

#endif

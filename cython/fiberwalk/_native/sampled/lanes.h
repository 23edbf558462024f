/* Many tables at once, one in each lane. The method is described in docs/internals/lanes.md.
 *
 * The kernels in lanes/ are written once, on top of a few vector primitives, and are included
 * here once for each path. Counts are held in doubles, which is exact, as [index][lane]. */
#ifndef FIBERWALK_LANES_H
#define FIBERWALK_LANES_H

#include <math.h>
#include <string.h>

#include "drawing.h"
#include "hypergeometric.h"
#include "lanes/graph.h"
#include "lanes/stage.h"

/* MSVC has no operators on vectors, and GCC misaligns those above 128 bits on the Windows stack. */
#if defined(__clang__) ? defined(__GNUC__) : defined(__GNUC__) && __GNUC__ >= 9
#define FW_VECTORS 1
#ifdef __SSE2__
#include <emmintrin.h>
#endif
#if defined(__x86_64__) && !defined(_WIN32)
#define FW_X86 1
#include <cpuid.h>
#include <immintrin.h>
#endif
#endif

/* The plain path stands in for the portable one where the compiler has no vectors, and for any
 * path when a table is too large for a vector of lanes. */
enum { FW_PLAIN = -1, FW_PORTABLE, FW_AVX2, FW_AVX512 };

/* One number for each lane. The padding keeps neighbours apart in the cache. */
typedef double fw_row[FW_LANES + 8];

/* Scratch space and random streams, aligned to 64 bytes. */
typedef struct {
    uint64_t streams[4][8]; /* SFC64's a, b, c and counter, for each element of a vector */
    fw_row few, many, rest, mode, centre, width, lane, variate;
    fw_row total, trial, height, excess, loss, gain, inverse, reach, skew;
    fw_row need, pool, count, part, sum, lost, memo;
    fw_row alpha, beta, delta, open_rows, open_cols;
    fw_row wanted; /* 1 in each lane whose table is asked for, and 0 in those that fill a vector */
    int16_t shares[(FW_URN_GROUP + 1) * FW_LANES], dealt[(FW_URN_GROUP + 1) * FW_LANES];
    fw_dealing dealing;
    const fw_edge *edge[FW_LANES]; /* the last that each lane took */
    int terms; /* how many are in `part` */
    fw_rng rng;
} fw_work;

typedef struct {
    int width; /* Lanes come in multiples of this, or of four times this if they have 16 bits. */
    int (*draw_cores)(fw_work *, const fw_corners *, const fw_cores *, int lanes,
                      const int64_t *stop);
    /* Leaves the statistics in work->sum, or else the tables in the second stage's `tables`. */
    int (*refine)(fw_work *, fw_stage *stages, const fw_cores *, int lanes, const int64_t *stop);
} fw_path;

static inline void fw_seed(fw_work *work, fw_rng rng) {
    for (int element = 0; element < 8; element++) {
        for (int word = 0; word < 3; word++) work->streams[word][element] = fw_next(&rng);
        work->streams[3][element] = 1;
    }
    work->rng = rng;
}

#include "lanes/names.h"

#define FW_PATH plain
#include "lanes/plain.h"
#include "lanes/kernels.h"
#undef FW_PATH

#ifdef FW_VECTORS
#define FW_PATH portable
#include "lanes/portable.h"
#include "lanes/kernels.h"
#undef FW_PATH
#endif

#ifdef FW_X86
#define FW_PATH avx2
#include "lanes/avx2.h"
#include "lanes/kernels.h"
#undef FW_PATH

#define FW_PATH avx512
#include "lanes/avx512.h"
#include "lanes/kernels.h"
#undef FW_PATH
#endif

#include "lanes/names.h"

/* The best path that the processor has and whose registers the operating system saves. */
static inline int fw_best_path(void) {
#ifdef FW_X86
    const unsigned basics = bit_OSXSAVE | bit_AVX | bit_FMA | bit_POPCNT;
    const unsigned avx512 = bit_AVX512F | bit_AVX512DQ | bit_AVX512BW;
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & basics) != basics) return FW_PORTABLE;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if ((saved & 0x06) != 0x06) return FW_PORTABLE;
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2)) return FW_PORTABLE;
    return (b & avx512) == avx512 && (saved & 0xe0) == 0xe0 ? FW_AVX512 : FW_AVX2;
#else
    return FW_PORTABLE;
#endif
}

static inline const fw_path *fw_get_path(int path) {
#ifdef FW_X86
    if (path == FW_AVX512) return &fw_avx512_path;
    if (path == FW_AVX2) return &fw_avx2_path;
#endif
#ifdef FW_VECTORS
    if (path == FW_PORTABLE) return &fw_portable_path;
#endif
    (void)path;
    return &fw_plain_path;
}

#endif

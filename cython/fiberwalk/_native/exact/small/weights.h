/* Probabilities of any size, and the hypergeometric law of a 2 x 2 table. */
#ifndef FIBERWALK_SMALL_WEIGHTS_H
#define FIBERWALK_SMALL_WEIGHTS_H

#include <math.h>
#include <stdint.h>

#if defined(_MSC_VER)
#define FW_ALWAYS_INLINE static __forceinline
#else
#define FW_ALWAYS_INLINE static inline __attribute__((always_inline))
#endif

/* The share of a hypergeometric tail that may be left out: a thousandth of the promised 1e-9. */
#define FW_TAIL_LEFT_OUT 1e-12
/* Tables with less than this share of the observed table's probability count as extreme. That
 * saves following them, and they are too few to show in a p-value. A round figure, not tuned. */
#define FW_NEGLIGIBLE 1e-20
/* A factor is scaled by exp(FW_LOG_STEP) when it leaves the range from FW_NEGLIGIBLE to this. One
 * move changes it by at most 1e22, the square of the largest count, so it cannot overflow. */
#define FW_LARGEST_FACTOR 1e100
#define FW_LOG_STEP 200.0

/* The number factor * exp(log_scale). */
typedef struct {
    double factor, log_scale;
} fw_scaled;

/* The scale is never negative, so a factor that is in range and below FW_NEGLIGIBLE is negligible. */
static inline int fw_is_out_of_range(fw_scaled weight) {
    return weight.factor > FW_LARGEST_FACTOR || (weight.log_scale > 0 && weight.factor < FW_NEGLIGIBLE);
}

/* For a weight that is out of range. */
static inline void fw_rescale(fw_scaled *weight) {
    const int large = weight->factor > 1;
    weight->factor *= large ? exp(-FW_LOG_STEP) : exp(FW_LOG_STEP);
    weight->log_scale += large ? FW_LOG_STEP : -FW_LOG_STEP;
}

static fw_scaled fw_sum_of_unlike(fw_scaled one, fw_scaled other) {
    if (one.factor == 0) return other;
    if (other.factor == 0) return one;
    if (one.log_scale < other.log_scale) return fw_sum_of_unlike(other, one);
    /* exp is slow where it underflows. */
    if (one.log_scale - other.log_scale < 700)
        one.factor += other.factor * exp(other.log_scale - one.log_scale);
    return one;
}

static inline void fw_add(fw_scaled *sum, double factor, double log_scale) {
    const fw_scaled term = {factor, log_scale};
    if (log_scale == sum->log_scale) sum->factor += factor;
    else *sum = fw_sum_of_unlike(*sum, term);
}

/* The weights of the extreme tables, of the ties among them, and of all tables. */
typedef struct {
    fw_scaled extreme, tied, all;
} fw_tail;

/* A 2 x 2 table that is about to move: each step takes one from both `down` cells and adds one to
 * both `up` cells. */
typedef struct {
    double down1, down2, up1, up2;
} fw_corner;

static inline fw_corner fw_corner_of(int64_t down1, int64_t down2, int64_t up1, int64_t up2) {
    fw_corner corner = {(double)down1, (double)down2, (double)up1, (double)up2};
    return corner;
}

/* Takes a step, and returns the new table's probability over the old one's. */
static inline double fw_step(fw_corner *corner) {
    return corner->down1-- * corner->down2-- / (++corner->up1 * ++corner->up2);
}

/* The probability of all the tables beyond this one, over its own. The law is log-concave, so a
 * term that is some share of the first leaves at most that share of the sum. */
static inline double fw_beyond(fw_corner corner) {
    double term = fw_step(&corner), sum = term, least = FW_TAIL_LEFT_OUT * term;
    while (term > least) {
        /* Two steps for each test. Past the last table the terms stay 0. */
        double first = fw_step(&corner), second = fw_step(&corner);
        sum += term * first;
        sum += term *= first * second;
    }
    return sum;
}

#endif

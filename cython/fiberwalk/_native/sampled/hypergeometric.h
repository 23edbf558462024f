/* One hypergeometric variate, in O(1) expected time and with almost no set-up.
 *
 * The variate is a corner of a 2x2 table with fixed margins. Neighbouring probabilities differ by
 * a quotient of products of two cells, and nothing else about the law is used: no factorials and
 * no normalising constant, so nothing cancels at large counts. */
#ifndef FIBERWALK_HYPERGEOMETRIC_H
#define FIBERWALK_HYPERGEOMETRIC_H

#include <math.h>

#include "core/rng.h"

/* The hat of Stadlober (1990), "The ratio of uniforms approach for generating discrete random
 * variates", is centred at mean + 1/2 and has the width SLOPE * sqrt(variance + 1/2) + BASE. */
#define FW_HAT_SLOPE 1.7155277699214135 /* 2 sqrt(2 / e) */
#define FW_HAT_BASE 0.8989161620588988  /* 3 - 2 sqrt(3 / e) */

/* Whether height <= P(mode + steps) / P(mode), where each step takes one from the cells `down1` and
 * `down2` of the table at the mode and adds one to `up1` and `up2`. O(steps). */
static inline int fw_under_product(double height, double steps, double down1, double down2,
                                   double up1, double up2) {
    while (steps > 0) {
        /* Twelve factors of at most 1e22 cannot overflow. */
        int count = steps < 12 ? (int)steps : 12;
        double gain = 1, loss = 1;
        for (steps -= count; count; count--) {
            gain *= down1-- * down2--;
            loss *= ++up1 * ++up2;
        }
        if (height * loss > gain) return 0;
        if (steps > 0) height *= loss / gain;
    }
    return 1;
}

/* The same in O(1) expected time. The product is close to its middle factor to the power `steps`,
 * and the bounds on the difference leave only O(1 / steps) of the heights undecided. */
static inline int fw_under_law(double height, double steps, double down1, double down2, double up1,
                               double up2) {
    double down = down1 < down2 ? down1 : down2, up = up1 < up2 ? up1 : up2;
    if (steps > down) return 0;
    if (steps > 12) {
        double half = 0.5 * (steps - 1), cube = steps * steps * steps * (1. / 12);
        double gain = (down1 - half) * (down2 - half), loss = (up1 + 1 + half) * (up2 + 1 + half);
        double z = (loss - gain) / (loss + gain); /* log(loss / gain) = 2 atanh(z) */
        double excess = log(height) + 2 * z * steps, rounding = 1e-14 * steps;
        if ((excess - rounding) * (up + 1) * (up + steps) > cube) return 0;
        excess += 2 * z * z * z * steps + rounding;
        if (z < 0.8 && -excess * down * (down - steps + 1) > cube) return 1;
    }
    return fw_under_product(height, steps, down1, down2, up1, up2);
}

/* The variate for 0 <= few <= many <= total / 2. */
static inline int64_t fw_hypergeometric_corner(fw_rng *rng, int64_t few, int64_t many,
                                               int64_t total) {
    if (few <= 12) { /* Draw from the urn. */
        int64_t left = many;
        for (; few > 0; few--) left -= (int64_t)fw_below(rng, (uint64_t)total--) < left;
        return many - left;
    }
    double r = (double)few, c = (double)many, n = (double)total, rest = n - r - c;
    if (r * c < 0.7 * (rest + 1)) { /* A small mean: reject from a geometric law. */
        double first = r * c / (rest + 1), k = 0;
        for (;;) {
            double u = fw_uniform(rng);
            if (u >= first) return (int64_t)k;
            k = u * (k + 1) * (rest + k + 1) < (r - k) * (c - k) ? k + 1 : 0;
        }
    }
    double inverse = 1 / n, mean = r * c * inverse;
    double variance = mean * (n - r) * (n - c) * inverse / (n - 1);
    double width = FW_HAT_SLOPE * sqrt(variance + 0.5) + FW_HAT_BASE;
    int64_t mode = (int64_t)((r + 1) * (c + 1) / (n + 2));
    double m = (double)mode, centre = mean - m + 0.5;
    for (;;) {
        double u = 1 - fw_uniform(rng);
        double x = centre + width * (fw_uniform(rng) - 0.5) / u;
        if (x < -m || x >= r - m + 1) continue;
        int64_t shift = (int64_t)x;
        shift -= x < (double)shift;
        /* Indexing, where a branch on the sign would be mispredicted half the time. */
        double cells[2][2] = {{r - m, c - m}, {m, rest + m}};
        const double *down = cells[shift < 0], *up = cells[shift >= 0];
        if (fw_under_law(u * u, fabs((double)shift), down[0], down[1], up[0], up[1]))
            return mode + shift;
    }
}

/* The number of marked items among `draws` taken from `total`. Both lie in 0, ..., total. */
static inline int64_t fw_hypergeometric(fw_rng *rng, int64_t marked, int64_t total, int64_t draws) {
    int64_t r = 2 * marked > total ? total - marked : marked;
    int64_t c = 2 * draws > total ? total - draws : draws;
    int64_t x = fw_hypergeometric_corner(rng, r < c ? r : c, r < c ? c : r, total);
    if (r != marked) x = c - x;
    return c != draws ? marked - x : x;
}

#endif

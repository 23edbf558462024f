/* A hypergeometric variate in every lane. Included once for each path.
 *
 * As in hypergeometric.h, the variate k is a corner of a 2x2 table, whose other cells are few - k,
 * many - k and rest + k. So P(k + 1) / P(k) = (few - k)(many - k) / ((k + 1)(rest + k + 1)). */
#ifndef FIBERWALK_VARIATES_ONCE
#define FIBERWALK_VARIATES_ONCE

/* Inversion multiplies this many factors of up to 2e12. Rejection is faster by then anyway. */
#define FW_INVERSION_STEPS 20

/* Finishes an inversion that fell beyond `last`, into the geometric bound on the tail. */
static double fw_beyond(fw_rng *rng, double last, double few, double many, double rest) {
    double bound = (few - last) * (many - last) / ((last + 1) * (rest + last + 1));
    for (double k = last + 1; k <= few; k++) {
        double u = fw_uniform(rng);
        if (u >= bound) return k;
        if (u * (k + 1) * (rest + k + 1) >= (few - k) * (many - k)) break;
    }
    int64_t total = (int64_t)(few + many + rest);
    return (double)fw_hypergeometric_corner(rng, (int64_t)few, (int64_t)many, total);
}

/* The exact test of the trial in place t. */
static int fw_accepts(const fw_work *work, size_t t) {
    double mode = work->mode[t], shift = work->trial[t] - mode;
    double height = work->height[t] * work->height[t];
    double few = work->few[t] - mode, many = work->many[t] - mode, rest = work->rest[t] + mode;
    return shift < 0 ? fw_under_law(height, -shift, mode, rest, few, many)
                     : fw_under_law(height, shift, few, many, mode, rest);
}
#endif

KERNEL double FW(largest)(vec a) {
    double elements[WIDTH];
    memcpy(elements, &a, sizeof a);
    for (int half = WIDTH / 2; half; half /= 2)
        for (int k = 0; k < half; k++)
            elements[k] = elements[k] > elements[k + half] ? elements[k] : elements[k + half];
    return elements[0];
}

KERNEL double FW(total)(vec a) {
    double elements[WIDTH];
    memcpy(elements, &a, sizeof a);
    for (int half = WIDTH / 2; half; half /= 2)
        for (int k = 0; k < half; k++) elements[k] += elements[k + half];
    return elements[0];
}

KERNEL int FW(population)(unsigned bits) {
#if WIDTH > 2
    return __builtin_popcount(bits);
#else
    return (int)(bits - (bits >> 1));
#endif
}

/* The nearest integer, for |a| < 2^51. */
KERNEL vec FW(nearest)(vec a) { return (a + 6755399441055744.0) - 6755399441055744.0; }

/* The logarithm, within 8e-5. */
KERNEL vec FW(rough_log)(vec a) {
    vec exponent, m = v_split(a, &exponent);
    return (exponent * 0.6931471805599453 - 1.73172644) +
           m * (2.79283652 + m * (-1.44059216 + m * (0.43393244 - m * 0.05437093)));
}

/* Inversion for small means. The weights of 0, ..., last are summed over a common denominator, and
 * the others are bounded by a geometric series, for which `last` must be a mode or beyond one. */
STAGE void FW(invert)(fw_work *work, int lanes, int last) {
    generator g = v_open(work);
    EACH_VECTOR(t) {
        vec few = AT(work->few, t), many = AT(work->many, t), rest = AT(work->rest, t);
        vec gain = few * many, gain_step = few + many - 1, loss = rest + 1, loss_step = rest + 3;
        vec weight = v_all(1), sum = weight, sums[FW_INVERSION_STEPS], losses[FW_INVERSION_STEPS];
        for (int k = 0; k < last; k++) {
            sums[k] = sum;
            losses[k] = loss;
            weight *= gain;
            sum = sum * loss + weight;
            gain -= gain_step;
            gain_step -= 2;
            loss += loss_step;
            loss_step += 2;
        }
        vec scale = loss - gain, body = sum * scale, variate = v_all(0);
        vec target = (v_random(&g) - 1) * (body + weight * gain);
        for (int k = last - 1; k >= 0; k--) {
            scale *= losses[k];
            variate = v_count(variate, v_less(sums[k] * scale, target));
        }
        AT(work->variate, t) = v_min(variate, few);
        AT(work->trial, t) = target - body;
    }
    v_close(work, g);
    /* Apart from the loop above, where a call would push its vectors out of the registers. */
    EACH_VECTOR(t) {
        unsigned beyond = v_bits(v_less(v_all(0), AT(work->trial, t)));
        for (size_t s = t; beyond; s++, beyond >>= 1)
            if (beyond & 1)
                work->variate[s] =
                    fw_beyond(&work->rng, last, work->few[s], work->many[s], work->rest[s]);
    }
}

/* Ratio of uniforms under the hat of hypergeometric.h, in the next four functions.
 *
 * They are cut into short loops, most of which end in a division. In one long loop the processor
 * would wait on each vector's chain of dependent operations; this way it overlaps several. */
KERNEL void FW(fit_hats)(fw_work *work, int lanes) {
    static const double elements[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    vec lane;
    memcpy(&lane, elements, sizeof lane);
    EACH_VECTOR(t) {
        vec n = v_max(AT(work->few, t) + AT(work->many, t) + AT(work->rest, t), v_all(2));
        AT(work->total, t) = n;
        AT(work->inverse, t) = 1 / ((n * n - n) * (n + 2));
        AT(work->lane, t) = lane;
        lane += WIDTH;
    }
    EACH_VECTOR(t) {
        vec few = AT(work->few, t), many = AT(work->many, t);
        vec n = AT(work->total, t), inverse = AT(work->inverse, t), per_pair = (n + 2) * inverse;
        vec mean = few * many * (n - 1) * per_pair;
        vec variance = mean * ((n - few) * (n - many) * per_pair);
        vec mode = FW(nearest)((few + 1) * (many + 1) * ((n * n - n) * inverse) - 0.5);
        AT(work->mode, t) = mode;
        AT(work->centre, t) = mean - mode;
        AT(work->width, t) = FW_HAT_SLOPE * v_root_above(variance + 0.5) + FW_HAT_BASE;
    }
}

/* A trial passes if height^2 <= P(trial) / P(mode). */
KERNEL void FW(propose)(fw_work *work, int lanes) {
    generator g = v_open(work);
    EACH_VECTOR(t) {
        vec height = 2 - v_random(&g);
        AT(work->height, t) = height;
        AT(work->trial, t) = (v_random(&g) - 1.5) * AT(work->width, t) / height;
    }
    v_close(work, g);
    EACH_VECTOR(t) {
        vec trial = AT(work->mode, t) + FW(nearest)(AT(work->centre, t) + AT(work->trial, t));
        vec inside = v_min(v_max(trial, v_all(0)), AT(work->few, t));
        AT(work->trial, t) = inside;
        /* A trial outside the support gets a height that it must fail. */
        AT(work->excess, t) = FW(rough_log)(AT(work->height, t)) + v_abs(trial - inside) * 1e100;
    }
}

/* Sets a bit of `failed` for each trial that fails. Bounds on log(P(trial) / P(mode)) decide nearly
 * all of them, and the exact test decides the others.
 *
 * The quotient is a product of |shift| factors from each of the four cells. Around their middle
 * factor x, the sum of their logarithms is |shift| log(x) - |shift^3 - shift| / (24 x^2), less at
 * most (5/6 - log 2) |shift| (shift / 2x)^4. Everything is halved, as the height is not squared. */
KERNEL void FW(judge)(fw_work *work, int lanes, unsigned *failed) {
    unsigned unsure[FW_LANES / WIDTH], any_unsure = 0;
    EACH_VECTOR(t) {
        vec middle = 0.5 * AT(work->trial, t) + (0.5 * AT(work->mode, t) + 0.5);
        vec loss = middle * (AT(work->rest, t) + middle);
        vec gain = (AT(work->few, t) + 1 - middle) * (AT(work->many, t) + 1 - middle);
        AT(work->loss, t) = loss;
        AT(work->gain, t) = gain;
        AT(work->inverse, t) = 1 / ((loss + gain) * (loss * gain));
    }
    EACH_VECTOR(t) {
        vec loss = AT(work->loss, t), gain = AT(work->gain, t), inverse = AT(work->inverse, t);
        vec rest = AT(work->rest, t), apart = AT(work->many, t) - AT(work->few, t);
        vec shift = AT(work->trial, t) - AT(work->mode, t), square = shift * shift;
        vec per_loss = (loss + gain) * (gain * inverse);
        vec per_gain = (loss + gain) * (loss * inverse);
        /* The sums of 1 / x^2 over the two cells that rise with the variate, and that fall. */
        vec rising = per_loss * (rest * rest * per_loss + 2);
        vec falling = per_gain * (apart * apart * per_gain + 2);
        AT(work->excess, t) -= shift * (square * (1. / 48) - 1. / 48) * (rising - falling);
        AT(work->reach, t) = square * (rising + falling);
        AT(work->skew, t) = (loss - gain) * (loss * inverse) * gain;
    }
    EACH_VECTOR(t) {
        vec shift = AT(work->trial, t) - AT(work->mode, t), reach = AT(work->reach, t);
        vec z = AT(work->skew, t), zz = z * z, first = shift * z; /* log(loss / gain) = 2 atanh z */
        vec excess = AT(work->excess, t) + first * (1 + zz * (1. / 3 + zz * (1. / 5)));
        /* The constant covers the rough logarithm and rounding. */
        vec slack = v_abs(shift) * 0.0044 * (reach * reach) + 1e-4;
        /* The rest of the series of atanh is below z^7 / (7 (1 - z^2)). */
        vec rest = first * zz * (zz * zz) * (-1. / 7);
        unsigned fails = v_bits(v_less(slack, excess));
        unsigned passes = v_bits(v_less((excess + slack) * (1 - zz), rest));
        failed[t / WIDTH] = fails;
        any_unsure |= unsure[t / WIDTH] = (fails | passes) ^ ((1 << WIDTH) - 1);
    }
    if (any_unsure) EACH_VECTOR(t) {
        for (unsigned bits = unsure[t / WIDTH], k = 0; bits; k++, bits >>= 1)
            if (bits & 1 && !fw_accepts(work, t + k)) failed[t / WIDTH] |= 1u << k;
    }
    if (lanes % WIDTH) failed[lanes / WIDTH] &= (1u << lanes % WIDTH) - 1;
}

/* After each round the lanes that failed are packed to the front, so that no vector waits for its
 * unluckiest element. */
STAGE void FW(reject)(fw_work *work, int lanes) {
    unsigned failed[FW_LANES / WIDTH];
    FW(fit_hats)(work, lanes);
    for (int round = 0; lanes; round++) {
        int kept = 0;
        FW(propose)(work, lanes);
        FW(judge)(work, lanes, failed);
        if (round == 0)
            EACH_VECTOR(t) AT(work->variate, t) = AT(work->trial, t);
        else
            for (int t = 0; t < lanes; t++) work->variate[(int)work->lane[t]] = work->trial[t];
        EACH_VECTOR(t) {
            unsigned chosen = failed[t / WIDTH];
            v_pack(work->few + kept, AT(work->few, t), chosen);
            v_pack(work->many + kept, AT(work->many, t), chosen);
            v_pack(work->rest + kept, AT(work->rest, t), chosen);
            v_pack(work->mode + kept, AT(work->mode, t), chosen);
            v_pack(work->centre + kept, AT(work->centre, t), chosen);
            v_pack(work->width + kept, AT(work->width, t), chosen);
            v_pack(work->lane + kept, AT(work->lane, t), chosen);
            kept += FW(population)(chosen);
        }
        lanes = kept;
    }
}

/* One step in drawing `need` items from a `pool` made of piles: sets `taken` to the number that
 * come from `pile`, removes them from `pile` and `need`, and takes the whole pile from `pool`. */
STAGE void FW(take)(fw_work *work, int lanes, double *pile, double *pool, double *need,
                    double *taken) {
    vec most = v_all(0), top = most, means = most;
    EACH_VECTOR(t) {
        vec n = AT(pool, t);
        vec r = v_min(AT(pile, t), n - AT(pile, t)), c = v_min(AT(need, t), n - AT(need, t));
        vec few = v_min(r, c), mean = r * c * v_rough_inverse(v_max(n, v_all(1)));
        AT(work->few, t) = few;
        AT(work->many, t) = v_max(r, c);
        AT(work->rest, t) = n - r - c;
        most = v_max(most, few);
        top = v_max(top, mean);
        means += mean;
    }
    /* About one lane in 300 falls beyond `last`. The choice affects only the speed, as long as
     * `last` is above every mean or at the end of every support. */
    double mean = FW(total)(means) / lanes, last = mean + 2.6 * sqrt(mean) + 1;
    double least = 1.01 * FW(largest)(top) + 1, end = FW(largest)(most);
    last = last < least ? least : last;
    last = last < end ? last : end;
    if (last == 0)
        EACH_VECTOR(t) AT(work->variate, t) = v_all(0);
    else if (last < FW_INVERSION_STEPS + 1)
        FW(invert)(work, lanes, (int)last);
    else
        FW(reject)(work, lanes);
    EACH_VECTOR(t) {
        vec marked = AT(pile, t), draws = AT(need, t), x = AT(work->variate, t);
        vec unmarked = AT(pool, t) - marked, undrawn = AT(pool, t) - draws;
        x = v_select(v_less(unmarked, marked), v_min(draws, undrawn) - x, x);
        x = v_select(v_less(undrawn, draws), marked - x, x);
        AT(pile, t) = marked - x;
        AT(pool, t) = unmarked;
        AT(need, t) = draws - x;
        AT(taken, t) = x;
    }
}

KERNEL void FW(fill)(double *row, int lanes, int64_t value) {
    EACH_VECTOR(t) AT(row, t) = v_all((double)value);
}

/* Random bits: Chris Doty-Humphrey's SFC64, the same stream as numpy.random.SFC64. */
#ifndef FIBERWALK_RNG_H
#define FIBERWALK_RNG_H

#include <stdint.h>
#ifdef _MSC_VER
#include <intrin.h>
#endif

typedef struct {
    uint64_t a, b, c, counter;
} fw_rng;

static inline uint64_t fw_next(fw_rng *rng) {
    uint64_t word = rng->a + rng->b + rng->counter++;
    rng->a = rng->b ^ (rng->b >> 11);
    rng->b = rng->c + (rng->c << 3);
    rng->c = ((rng->c << 24) | (rng->c >> 40)) + word;
    return word;
}

/* Uniform on [0, 1), from the top 53 bits of a word. */
static inline double fw_unit(uint64_t word) {
    return (double)(int64_t)(word >> 11) * (1.0 / 9007199254740992.0);
}

static inline double fw_uniform(fw_rng *rng) { return fw_unit(fw_next(rng)); }

/* Reads *word as a fraction, returns its next digit in base n, and leaves the rest in *word. */
static inline uint64_t fw_digit(uint64_t *word, uint64_t n) {
#ifdef _MSC_VER
    uint64_t digit = __umulh(*word, n);
    *word *= n;
    return digit;
#else
    unsigned __int128 product = (unsigned __int128)*word * n;
    *word = (uint64_t)product;
    return (uint64_t)(product >> 64);
#endif
}

/* Exactly uniform on 0, ..., n - 1, by Lemire's rejection. */
static inline uint64_t fw_below(fw_rng *rng, uint64_t n) {
    for (;;) {
        uint64_t word = fw_next(rng), digit = fw_digit(&word, n);
        if (word >= n || word >= (0 - n) % n) return digit;
    }
}

#endif

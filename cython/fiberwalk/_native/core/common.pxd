# What every kernel shares: random bits, and the flag that stops a run.

from libc.stdint cimport int64_t, uint64_t


cdef extern from "core/rng.h" nogil:
    ctypedef struct fw_rng:
        uint64_t a, b, c, counter

    uint64_t fw_next(fw_rng* rng)
    double fw_unit(uint64_t word)
    double fw_uniform(fw_rng* rng)
    uint64_t fw_digit(uint64_t* word, uint64_t n)
    uint64_t fw_below(fw_rng* rng, uint64_t n)


cdef extern from * nogil:
    """
    #define fw_stopped(flag) (*(const volatile int64_t *)(flag) != 0)
    """
    # Another thread raises the flag. A kernel looks every few milliseconds and returns at once,
    # leaving its output undefined.
    bint fw_stopped(const int64_t* flag)


cdef inline fw_rng load_rng(const uint64_t[::1] state) noexcept nogil:
    """A generator from the four words of a numpy.random.SFC64 state."""
    cdef fw_rng rng
    rng.a, rng.b, rng.c, rng.counter = state[0], state[1], state[2], state[3]
    return rng


cdef inline void store_rng(fw_rng rng, uint64_t[::1] state) noexcept nogil:
    state[0], state[1], state[2], state[3] = rng.a, rng.b, rng.c, rng.counter

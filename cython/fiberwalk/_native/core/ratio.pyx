"""The likelihood ratio against a larger model, which is refitted for every table.

The larger model's sums are split into groups, which partition the cells, and features. Its fit is
the null fit m times exp(eta), where eta adds up a parameter for each feature of a cell, rescaled
to each group's sum t. So half the ratio is the maximum over those parameters of

    theta . (feature sums) - sum over groups of t log(sum of m exp(eta) / t).

On the boundary the maximum is a limit, which Newton's method nears by a factor of e a step.
The result depends on the sums alone, so the cache cannot change it.

ratio_scaled.pxi and ratio_mirrored.pxi have quicker ways to the same ratio on large tables.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, exp, expm1, fabs, isnan, log, log1p, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from fiberwalk._native.core.common cimport fw_stopped
from fiberwalk._native.core.scorers cimport DEVIANCE, Scorer, cell_term

import numpy as np


# Newton's method has converged when a step would add less than this to the ratio. It is a hundredth
# of the least tolerance for ties, so that two tables with one ratio are seen to tie.
cdef double CONVERGED = 1e-13
# A fit that needs more steps has failed. A limit on the boundary takes about log(total / CONVERGED)
# of them, so this is a generous round figure.
cdef Py_ssize_t MOST_NEWTON_STEPS = 400


cdef class Ratio(Scorer):
    """See `fiberwalk._model.fit.ratio.Refit` for the arrays."""

    cdef const int64_t[::1] cell_level, level_start, level_sums
    cdef const int64_t[::1] group_start, group_sum, feature_start, features, feature_sum, stop
    cdef const double[::1] null
    cdef Py_ssize_t varying, size
    cdef int64_t[::1] sums, by_level, touched
    cdef int64_t[:, ::1] keys
    cdef double[::1] values, target, theta, trial, step, gradient, fitted, mass, mean
    cdef double[:, ::1] factor, null_factor
    cdef bint has_null_factor
    cdef double noise

    def __init__(self, refit, stop):
        self._follow_sums(refit, stop)
        self.group_start, self.group_sum = refit.group_start, refit.group_sum
        self.feature_start, self.features = refit.feature_start, refit.features
        self.feature_sum, self.size = refit.feature_sum, len(refit.feature_sum)
        self.touched = np.zeros(self.size, dtype=np.int64)
        # Never empty, because the address of each one's first entry is taken.
        room = max(self.size, 1)
        self.null = refit.null if len(refit.null) else np.zeros(1)
        self.target, self.theta, self.trial, self.step = np.zeros((4, room))
        self.gradient, self.mass, self.mean = np.zeros((3, room))
        self.fitted = np.zeros(len(self.null))
        self.factor, self.null_factor = np.zeros((2, room, room))

    def _follow_sums(self, refit, stop):
        self.cell_level, self.level_start = refit.cell_level, refit.level_start
        self.level_sums, self.varying, self.stop = refit.level_sums, refit.varying, stop
        self.cells, self.sums = len(refit.cell_level), refit.sums.copy()
        self.by_level = np.zeros(len(refit.level_start), dtype=np.int64)
        slots = 1 << min(15, max(2, ((1 << 19) // int(self.varying)).bit_length() - 1))
        self.keys = np.zeros((slots, self.varying), dtype=np.int64)
        self.values = np.full(slots, -1.0)

    def of_sums(self, const int64_t[:, ::1] sums, double[::1] out):
        """The ratio for each row of varying sums."""
        cdef Py_ssize_t k
        with nogil:
            for k in range(sums.shape[0]):
                memcpy(&self.sums[0], &sums[k, 0], self.varying * sizeof(int64_t))
                out[k] = self.refit()

    cdef double score(self, const int64_t* table) noexcept nogil:
        cdef Py_ssize_t k
        memset(&self.sums[0], 0, self.varying * sizeof(int64_t))
        for k in range(self.cells):
            self.by_level[self.cell_level[k]] += table[k]
        for k in range(self.level_start.shape[0] - 1):
            self.add(k, self.by_level[k])
            self.by_level[k] = 0
        return self.current(table)

    cdef void shift(
        self, const int64_t* table, const int64_t* cells, const int64_t* values, Py_ssize_t size
    ) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(size):
            self.add(self.cell_level[cells[k]], values[k])

    cdef inline void add(self, Py_ssize_t level, int64_t count) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.level_start[level], self.level_start[level + 1]):
            self.sums[self.level_sums[k]] += count

    cdef double current(self, const int64_t* table) noexcept nogil:
        cdef Py_ssize_t k, slot = 0, size = self.varying * sizeof(int64_t)
        cdef uint64_t code = 0
        for k in range(self.varying):
            code = (code + <uint64_t>self.sums[k]) * 0x9E3779B97F4A7C15ULL
            code ^= code >> 29
        for k in range(4):
            slot = ((code >> 32) + k) & (self.values.shape[0] - 1)
            if self.values[slot] < 0:
                break
            if memcmp(&self.keys[slot, 0], &self.sums[0], size) == 0:
                return self.values[slot]
        memcpy(&self.keys[slot, 0], &self.sums[0], size)
        self.values[slot] = self.refit()
        return self.values[slot]

    cdef double refit(self) noexcept nogil:
        """Newton's method from the null fit, keeping a Hessian for as long as it serves well."""
        cdef Py_ssize_t p, _iteration
        cdef double value, gain, found, length, previous = INFINITY
        cdef bint fresh
        cdef double* factor = &self.null_factor[0, 0]
        if not self.has_null_factor:
            self.factorise(&self.null[0], factor)
            self.has_null_factor = True
        self.set_targets()
        value = self.evaluate(&self.theta[0])
        for _iteration in range(MOST_NEWTON_STEPS):
            if fw_stopped(&self.stop[0]):
                return 0
            gain = self.solve(factor)
            fresh = gain > 0.05 * previous
            if fresh:
                factor = &self.factor[0, 0]
                self.factorise(&self.fitted[0], factor)
                gain = self.solve(factor)
            if gain <= CONVERGED * (1 + fabs(value)) or (fresh and gain <= self.noise):
                return max(2 * value + gain, 0)
            length = 1
            for p in range(self.size):
                if length * fabs(self.step[p]) > 4:
                    length = 4 / fabs(self.step[p])
            while True:
                for p in range(self.size):
                    self.trial[p] = self.theta[p] + length * self.step[p]
                found = self.evaluate(&self.trial[0])
                if found >= value + 0.1 * length * gain - self.noise:
                    break
                length /= 2
                if length < 1e-30:
                    return NAN
            memcpy(&self.theta[0], &self.trial[0], self.size * sizeof(double))
            value, previous = found, gain
        return NAN

    cdef void set_targets(self) noexcept nogil:
        """A group of one cell is fitted exactly, so its count leaves the features' sums."""
        cdef Py_ssize_t g, k, cell
        for k in range(self.size):
            self.target[k], self.theta[k] = self.sums[self.feature_sum[k]], 0
        for g in range(self.group_sum.shape[0]):
            cell = self.group_start[g]
            if self.group_start[g + 1] == cell + 1:
                for k in range(self.feature_start[cell], self.feature_start[cell + 1]):
                    self.target[self.features[k]] -= self.sums[self.group_sum[g]]

    cdef double evaluate(self, const double* theta) noexcept nogil:
        """Half the ratio at theta. Sets the fit, the gradient and the size of rounding errors."""
        cdef Py_ssize_t g, k, cell, first, last
        cdef double value = 0, size = 0, total, null, fitted, growth, eta, term
        for k in range(self.size):
            self.gradient[k] = self.target[k]
            value += theta[k] * self.target[k]
            size += fabs(theta[k] * self.target[k])
        for g in range(self.group_sum.shape[0]):
            first, last = self.group_start[g], self.group_start[g + 1]
            total = self.sums[self.group_sum[g]]
            null = fitted = growth = 0
            for cell in range(first, last):
                null += self.null[cell]
                self.fitted[cell] = 0
            value += cell_term(DEVIANCE, total, null) / 2
            if total == 0 or last - first < 2:
                continue
            for cell in range(first, last):
                eta = 0
                for k in range(self.feature_start[cell], self.feature_start[cell + 1]):
                    eta += theta[self.features[k]] if self.target[self.features[k]] else -INFINITY
                if fabs(eta) < 0.5:
                    term = self.null[cell] * expm1(eta)
                    self.fitted[cell] = self.null[cell] + term
                else:
                    self.fitted[cell] = self.null[cell] * exp(eta)
                    term = self.fitted[cell] - self.null[cell]
                fitted += self.fitted[cell]
                growth += term
            term = total * (log1p(growth / null) if 2 * fitted > null else log(fitted / null))
            value -= term
            size += fabs(term)
            for cell in range(first, last):
                self.fitted[cell] *= total / fitted
                for k in range(self.feature_start[cell], self.feature_start[cell + 1]):
                    self.gradient[self.features[k]] -= self.fitted[cell]
        self.noise = 16 * DBL_EPSILON * (size + fabs(value) + 1)
        return value

    cdef void factorise(self, const double* fitted, double* h) noexcept nogil:
        """The Cholesky factor of the features' covariance within groups, with the reciprocals of
        its pivots on the diagonal. A redundant feature gets 0 there, and never moves."""
        cdef Py_ssize_t g, i, j, k, cell, count, n = self.size
        cdef double total, entry
        memset(h, 0, n * n * sizeof(double))
        memset(&self.mass[0], 0, n * sizeof(double))
        for g in range(self.group_sum.shape[0]):
            if self.group_start[g + 1] - self.group_start[g] < 2:
                continue
            total, count = 0, 0
            for cell in range(self.group_start[g], self.group_start[g + 1]):
                if fitted[cell] <= 0:
                    continue
                total += fitted[cell]
                for k in range(self.feature_start[cell], self.feature_start[cell + 1]):
                    i = self.features[k]
                    if self.mean[i] == 0:
                        self.touched[count] = i
                        count += 1
                    self.mean[i] += fitted[cell]
                    for j in range(self.feature_start[cell], self.feature_start[cell + 1]):
                        h[i * n + self.features[j]] += fitted[cell]
            for k in range(count):
                i = self.touched[k]
                entry = self.mean[i] / total
                for j in range(count):
                    h[i * n + self.touched[j]] -= entry * self.mean[self.touched[j]]
            for k in range(count):
                i = self.touched[k]
                self.mass[i] += self.mean[i]
                self.mean[i] = 0
        for i in range(n):  # Upper triangular, so that every inner loop is along a row.
            if fw_stopped(&self.stop[0]):
                return
            entry = h[i * n + i]
            entry = 1 / sqrt(entry) if entry > 1e-13 * self.mass[i] and entry > 0 else 0
            h[i * n + i] = entry
            for j in range(i + 1, n):
                h[i * n + j] *= entry
            for j in range(i + 1, n):
                entry = h[i * n + j]
                if entry != 0:
                    for k in range(j, n):
                        h[j * n + k] -= entry * h[i * n + k]

    cdef double solve(self, const double* h) noexcept nogil:
        """Sets the Newton step, and returns twice the gain that it promises."""
        cdef Py_ssize_t i, j, n = self.size
        cdef double gain = 0, entry
        cdef double* step = &self.step[0]
        memcpy(step, &self.gradient[0], n * sizeof(double))
        for i in range(n):
            entry = step[i] = step[i] * h[i * n + i]
            gain += entry * entry
            for j in range(i + 1, n):
                step[j] -= entry * h[i * n + j]
        for i in range(n - 1, -1, -1):
            entry = step[i]
            for j in range(i + 1, n):
                entry -= h[i * n + j] * step[j]
            step[i] = entry * h[i * n + i]
        return gain


include "ratio_scaled.pxi"
include "ratio_mirrored.pxi"

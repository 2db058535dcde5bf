"""The driver of one series' ARIMA likelihood, which arma/filter.pxd explains.

The gradient in the coefficients is by central differences, whose points fill the lanes.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, M_PI, isfinite, log
from libc.string cimport memcpy

from dlmcov._core.base.real cimport unpoison
from dlmcov._core.base.records cimport *
from dlmcov._core.models.arima cimport AR, MA, degree_of, expand_polynomial, subtract_start
from dlmcov._core.optimize.layout cimport FreeArima
from dlmcov._core.optimize.polynomials cimport find_coefficients
from dlmcov._kernels cimport aligned, lanes_of
from dlmcov._likelihood cimport as_free_arima

import numpy as np

cdef extern from *:
    const double STEP "4e-6"  # of a central difference in an angle

cdef const Lanes* lanes = <const Lanes*>lanes_of("simd")


cdef struct Probe:
    # What one lane evaluates: a point, or that point with one angle moved.
    index point
    index moved  # -1 for none
    double shift


cdef class ArimaPass:
    """`fields` is a `FreeArima` as a dict, and `differences` is δ(L).

    A point begins with the shocks' deviation, in a unit of the caller's, if `variance` is 0.
    """

    cdef FreeArima free
    cdef Arma job
    cdef double variance
    cdef dict fields
    cdef const double[::1] differences
    cdef double[::1] memory
    cdef double[:, ::1] spare  # each lane's polynomials, then the coefficients, and a point

    def __init__(self, dict fields, const double[::1] differences, double variance):
        self.free, self.fields, self.memory = as_free_arima(fields), fields, np.empty(1)
        self.differences, self.variance = differences, variance
        self.job.n_ar = degree_of(&self.free.arima, AR)
        self.job.n_ma = degree_of(&self.free.arima, MA)
        self.job.n_differences, self.job.differences = differences.shape[0] - 1, &differences[0]
        self.spare = np.zeros((MAX_LANES + 2, self.job.n_ar + self.job.n_ma + 2))

    cdef open(self, const double[:, ::1] columns, double* whitened):
        self.job.n_rows, self.job.n_columns = columns.shape[0], columns.shape[1]
        self.job.rows, self.job.whitened = &columns[0, 0], whitened
        if self.memory.shape[0] < lanes.filter_arma(&self.job, NULL) + 8:
            self.memory = np.empty(lanes.filter_arma(&self.job, NULL) + 8)

    cdef void run(self, index count) noexcept nogil:
        """Idle lanes repeat the last one."""
        cdef double* start = &self.memory[0]
        cdef index lane
        for lane in range(MAX_LANES):
            self.job.polynomials[lane] = &self.spare[min(lane, count - 1), 0]
        lanes.filter_arma(&self.job, aligned(start))
        unpoison(start, start + self.memory.shape[0])

    def condition(self, double[:, ::1] columns):
        """Condition the columns on their first D rows, in place. Those become zero."""
        cdef double[::1] path = np.empty(columns.shape[0])
        cdef index c
        for c in range(columns.shape[1]):
            subtract_start(
                &columns[0, c], columns.shape[0], columns.shape[1], self.job.differences,
                self.job.n_differences, &path[0],
            )

    def whiten(self, const double[:, ::1] columns):
        """Return the columns' whitened innovations where the differences are white noise."""
        cdef double[:, ::1] out = np.empty_like(columns)
        self.spare[0, :] = 0
        self.spare[0, 0] = self.spare[0, self.job.n_ar + 1] = 1
        self.open(columns, &out[0, 0])
        self.run(1)
        return out.base

    cdef void set_lane(
        self, index lane, Probe probe, const double* point, index size
    ) noexcept nogil:
        cdef double* coefficients = &self.spare[MAX_LANES, 0]
        cdef double* near = &self.spare[MAX_LANES + 1, 0]
        memcpy(near, point, size * sizeof(double))
        near[max(probe.moved, <index>0)] += probe.shift
        find_coefficients(coefficients, &self.free, near, 0, 0, 0)
        expand_polynomial(&self.spare[lane, 0], &self.free.arima, AR, coefficients)
        expand_polynomial(&self.spare[lane, self.job.n_ar + 1], &self.free.arima, MA, coefficients)

    cdef void read_lane(
        self, index lane, Probe probe, double deviation, double unit, double* value,
        double* gradient,
    ) noexcept nogil:
        cdef double variance = self.variance if self.variance else (deviation * unit) ** 2
        cdef double squares = self.job.squares[lane] / variance
        cdef double found = -0.5 * (
            self.job.count * log(2 * M_PI * variance) + self.job.log_determinants[lane] + squares
        )
        if probe.moved >= 0:
            gradient[probe.moved] += found / (2 * probe.shift)
            return
        value[0] = found if isfinite(found) else -INFINITY
        if gradient != NULL and not self.variance:
            gradient[0] = (squares - self.job.count) / deviation

    def at_points(
        self, list columns, const double[:, ::1] units, const double[:, ::1] points,
        const int64_t[::1] members, double[::1] values, double[:, ::1] gradients,
    ):
        """Fill in each member's log-likelihood at its point. Any gradients must hold zeros."""
        cdef bint differentiates = gradients is not None
        cdef index lane, i, k, count, member, done = 0, size = points.shape[1]
        cdef index each = 1 + 2 * differentiates * (size - (self.variance == 0))
        cdef Probe probes[MAX_LANES]
        while done < each * points.shape[0]:
            member, count = members[done // each], 0
            if done == 0 or members[(done - 1) // each] != member:
                self.open(columns[member], NULL)
            with nogil:
                while count < lanes.width and done < each * points.shape[0]:
                    i, k = done // each, done % each
                    if members[i] != member:
                        break
                    probes[count] = Probe(i, -1, 0)
                    if k:
                        probes[count] = Probe(i, size - (k + 1) // 2, STEP if k % 2 else -STEP)
                    self.set_lane(count, probes[count], &points[i, 0], size)
                    count, done = count + 1, done + 1
                self.run(count)
                for lane in range(count):
                    i = probes[lane].point
                    self.read_lane(
                        lane, probes[lane], points[i, 0], 1 if self.variance else units[member, 0],
                        &values[i], &gradients[i, 0] if differentiates else NULL,
                    )
            PyErr_CheckSignals()

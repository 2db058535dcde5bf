"""The driver of a dynamic factor model's E-step.

The factors of all the months are jointly normal given the data, and their precision is banded (Chan
and Jeliazkov, 2009). So one Cholesky factorisation gives the likelihood and the smoothed means, and
one more pass the covariances. Neither an AR(1) error of a monthly series nor a gap adds a variable.
"""

from libc.math cimport isnan
from libc.string cimport memset

from dlmcov._core.factor_models.dynamics cimport complete_moments, visit_windows
from dlmcov._core.factor_models.monthly cimport Monthly, add_monthly, expect_monthly, find_precision
from dlmcov._core.factor_models.panel cimport *
from dlmcov._core.factor_models.quarterly cimport SPAN, Quarterly, add_quarterly, expect_quarterly
from dlmcov._core.factor_models.skyline cimport Skyline, integrate, invert

import numpy as np


cdef class Expectation:
    """The arguments fill the structs in _core/factor_models. Monthly series come first.

    The results are those of `Series` in factor_models/panel.pxd, and the windows' summed moments.
    """

    cdef Panel panel
    cdef Skyline density
    cdef Monthly monthly
    cdef Quarterly quarterly
    cdef index order, n_values
    cdef list buffers
    cdef readonly object loadings, coefficients, variances
    cdef readonly object scores, informations, squares, log_determinants, moments, first_moments

    def __init__(
        self, const double[:, ::1] monthly, const int[:, ::1] gaps, const double[:, ::1] quarterly,
        const int64_t[:, ::1] error_places, const unsigned char[:, ::1] loads,
        const int64_t[::1] places, const int64_t[::1] first, const int64_t[::1] starts, index order,
        bint has_autoregression,
    ):
        cdef index n_rows = monthly.shape[0], m = monthly.shape[1], p = m + quarterly.shape[1]
        cdef index r = loads.shape[1], n = first.shape[0]
        self.buffers = [monthly, gaps, quarterly, error_places, loads, places, first, starts]
        self.order, self.n_values = order, starts[n - 1] + n
        self.panel = Panel(n_rows, places.shape[0] - n_rows, r, &places[0], has_autoregression)
        self.density = Skyline(
            n, &first[0], &starts[0], self.take(self.n_values), self.take(n), 0, self.take(3 * n)
        )
        self.loadings, self.coefficients, self.variances = np.zeros((p, r)), np.zeros(p), np.ones(p)
        self.scores, self.informations = np.zeros((p, r)), np.zeros((p, r, r))
        self.squares, self.log_determinants = np.zeros((p, 2)), np.zeros((p, 2))
        self.moments = np.zeros(((order + 1) * r,) * 2)
        self.first_moments = np.zeros((order * r,) * 2)
        if m:
            self.monthly = Monthly(
                self.series_of(monthly, 0), &gaps[0, 0], has_autoregression and np.max(gaps) > 1,
                self.take(n_rows * m), self.take(n_rows * m), self.take(n_rows * m),
                self.take(n_rows * m), self.take(m), self.take(m * (r * r + r)),
                self.take(n_rows * (2 * r * r + r)),
            )
            find_precision(&self.monthly, &self.panel, False)
        if p > m:
            self.quarterly = Quarterly(
                self.series_of(quarterly, m), &error_places[0, 0], &loads[m, 0],
                self.take(8 * SPAN * (r + 1)),
            )

    cdef double* take(self, index size) except NULL:
        self.buffers.append(np.zeros(size))
        return start_of(self.buffers[len(self.buffers) - 1], 0)

    cdef Series series_of(self, const double[:, ::1] y, index first) except *:
        return Series(
            y.shape[1], &y[0, 0], start_of(self.loadings, first),
            start_of(self.coefficients, first), start_of(self.variances, first),
            start_of(self.scores, first),
            start_of(self.informations, first), start_of(self.squares, first),
            start_of(self.log_determinants, first),
        )

    def run(self, const double[:, ::1] first_precision, const double[:, ::1] precision):
        """Take the step, at the loadings, coefficients and variances that have been written.

        The precisions are those of the first window, and of a shock in terms of its window.
        Return log |J| + c - h'J⁻¹h, or NaN.
        """
        cdef double[:, ::1] moments = self.moments, first_moments = self.first_moments
        cdef Skyline* density = &self.density
        cdef Panel* panel = &self.panel
        cdef double total
        with nogil:
            memset(density.values, 0, self.n_values * sizeof(double))
            memset(density.mean, 0, density.n * sizeof(double))
            density.constant = 0
            self.visit(<double*>&first_precision[0, 0], <double*>&precision[0, 0], False)
            if self.monthly.series.count and panel.has_autoregression:
                find_precision(&self.monthly, panel, False)
            if self.monthly.series.count:
                add_monthly(density, &self.monthly, panel)
            add_quarterly(density, &self.quarterly, panel)
            if not isnan(total := integrate(density)):
                invert(density)
                moments[:, :] = 0
                first_moments[:, :] = 0
                self.visit(&first_moments[0, 0], &moments[0, 0], True)
                complete_moments(&first_moments[0, 0], self.order, panel.r)
                complete_moments(&moments[0, 0], self.order + 1, panel.r)
                if self.monthly.series.count:
                    expect_monthly(&self.monthly, density, panel)
                if self.quarterly.series.count:
                    expect_quarterly(&self.quarterly, density, panel)
        return total

    cdef void visit(self, double* of_first, double* of_later, bint takes_moments) noexcept nogil:
        cdef index order = self.order, n_months = self.panel.lead + self.panel.n_rows
        visit_windows(&self.density, &self.panel, of_first, order, order - 1, order, takes_moments)
        visit_windows(
            &self.density, &self.panel, of_later, order + 1, order, n_months, takes_moments
        )


cdef double* start_of(array, index row) except NULL:
    cdef double[::1] flat = array[row:].reshape(-1)
    return &flat[0]

"""The drivers that build a model's matrices, and small recursions that NumPy lacks."""

from dlmcov._core.base.records cimport *
from dlmcov._core.models.arima cimport Arima, set_arima
from dlmcov._core.models.lyapunov cimport solve_lyapunov
from dlmcov._core.models.owners cimport find_owners
from dlmcov._core.models.transitions cimport (
    COMPANION, HARMONIC, TREND, Block, durbin_levinson, set_block
)
from dlmcov._kernels cimport general_engine

import numpy as np

BLOCK_KINDS = {"trend": TREND, "harmonic": HARMONIC, "companion": COMPANION}


def triangular_roots(stack):
    """Return an upper triangular U with U'U = C, for each positive semi-definite C."""
    cdef const double[:, :, ::1] covs = np.ascontiguousarray(stack)
    cdef double[:, :, ::1] out = np.empty_like(covs)
    cdef index i
    with nogil:
        for i in range(covs.shape[0]):
            general_engine().cholesky(&out[i, 0, 0], &covs[i, 0, 0], covs.shape[1])
    return out.base


def fill_block(
    double[:, ::1] transition, Block block, const double[::1] numbers, double angle, index p
):
    """Set a `Block` of models/transitions.pxd, which comes as a dict."""
    set_block(&transition[0, 0], block, &numbers[0], angle, p, transition.shape[0])


def fill_arima(
    double[:, ::1] design, double[:, ::1] transition, Arima arima, const double[:, ::1] coefficients
):
    """Set an `Arima` of models/arima.pxd, which comes as a dict, from a row for each series."""
    cdef index series, p = design.shape[0], d = design.shape[1]
    cdef double[::1] scratch = np.empty(d + 1)
    for series in range(p if coefficients.shape[1] else 0):
        set_arima(
            &design[0, 0], &transition[0, 0], &arima, &coefficients[series, 0], series, p, d,
            &scratch[0],
        )


def ar_coefficients(const double[:, :, ::1] partials):
    """Return the coefficients that have these partial autocorrelations, (n, order, series)."""
    cdef double[:, :, ::1] out = np.array(partials)
    cdef index i
    for i in range(out.shape[0]):
        durbin_levinson(&out[i, 0, 0], out.shape[1], out.shape[2])
    return out.base


def stationary_cov(const double[:, ::1] transition, const double[:, ::1] evolution):
    """Return the P that solves the Lyapunov equation P = G P G' + Ω, for a stable G."""
    cdef double[:, ::1] cov = np.array(evolution)
    cdef double[::1] scratch = np.empty(2 * cov.shape[0] * cov.shape[0])
    with nogil:
        solve_lyapunov(&cov[0, 0], &transition[0, 0], cov.shape[0], &scratch[0])
    return cov.base


def state_owners(const double[:, ::1] design, const double[:, ::1] transition):
    """Return the one series that each state moves; a negative number if there is no such series."""
    cdef int64_t[::1] owners = np.empty(design.shape[1], np.int64)
    cdef const double* moves = NULL
    if transition is not None:
        moves = &transition[0, 0]
    find_owners(&owners[0], &design[0, 0], moves, design.shape[0], design.shape[1])
    return owners.base


def smooth_rows(const double[:, :, :] x, double decay, const double[:, :] start):
    """Return s_t = decay s_(t-1) + x_t along axis 1, from the s before the first row."""
    cdef double[:, :, ::1] out = np.array(x, order="C")
    cdef index member, t, i
    with nogil:
        for member in range(out.shape[0]):
            for t in range(out.shape[1]):
                for i in range(out.shape[2]):
                    out[member, t, i] += decay * (out[member, t - 1, i] if t else start[member, i])
    return out.base

"""The drivers of the p-values of a stream's outlier scores."""

from libc.math cimport NAN, isnan

from dlmcov._core.pvalues.hotelling cimport Hotelling, damped_dof, hotelling
from dlmcov._core.pvalues.tails cimport f_tail, is_quick


def find_scores(const double[:, ::1] std_errors, double[:, ::1] out):
    """Set out[0] to each row's z'z, or NaN if it has no values, and out[1] to their number."""
    cdef Py_ssize_t i, j, count
    cdef double total
    for i in range(std_errors.shape[0]):
        total, count = 0, 0
        for j in range(std_errors.shape[1]):
            if not isnan(std_errors[i, j]):
                total, count = total + std_errors[i, j] * std_errors[i, j], count + 1
        out[0, i], out[1, i] = total if count else NAN, max(count, 1)


def find_hotelling(
    const double[::1] dofs, const double[:, ::1] weights, double obs_discount, bint is_full,
    bint is_damped, bint is_conjugate, double[:, ::1] out,
):
    """Given each row's q in out[1], set the next rows to its dof, n, μ and k.

    `weights` has n after the row, and the share of S in Q. The dof is that of the F distribution.
    """
    cdef double k, n, q, rate = 1 - obs_discount, last_n = NAN, last_q = NAN
    cdef Hotelling found = Hotelling(NAN, NAN)
    cdef Py_ssize_t i
    for i in range(dofs.shape[0]):
        n = (dofs[i] if is_conjugate else max(weights[i, 0] - 1, 0.5)) / obs_discount
        q = out[1, i]
        if n != last_n or q != last_q:
            found, last_n, last_q = hotelling(is_full, q, n, rate), n, q
        k = damped_dof(is_full, q, n, rate, weights[i, 1]) if is_damped else found.dof
        out[2, i] = k if is_conjugate or dofs[i] > 1e300 else 1 / (1 / k + 1 / dofs[i])
        out[3, i], out[4, i], out[5, i] = n, found.share, found.dof


def find_tails(const double[:, ::1] arguments, double[::1] out):
    """Find the tail of q F(q, k) beyond each score, from the rows δ, q and k.

    Return whether any was left at -1, for a general routine.
    """
    cdef bint has_left = False
    cdef Py_ssize_t i
    for i in range(out.shape[0]):
        if is_quick(arguments[0, i], arguments[1, i], arguments[2, i]):
            out[i] = f_tail(arguments[0, i], arguments[1, i], arguments[2, i])
        elif isnan(arguments[0, i]):
            out[i] = NAN
        else:
            out[i], has_left = -1, True
    return has_left

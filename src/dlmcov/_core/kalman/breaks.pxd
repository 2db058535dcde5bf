"""Widening P after a break, when it is the state that is wrong and not the noise that is large.

Only states that the series in question observes are widened. The variances add, so that breaks do
not compound.
"""

from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.rotations cimport qr_update


cdef inline index widen_signal(
    const Matrices* now, State* state, Work* work, index series, double variance
) noexcept nogil:
    """Add a variance to one series' signal. Return how many states grew vague by that.

    A state with the share s of the variance of this row's or the next row's signal, as if the
    states were independent, gets s² of it. `work.variances` must be the diagonal of P.
    """
    cdef index j, n_vague = 0, d = now.model.d
    cdef const double* design = now.design + series * d
    cdef double* parts = work.vector
    cdef double* row = parts + d
    cdef double added, total = 0
    copy(parts, design, d)
    if now.transition != NULL:
        add_combination(parts, NULL, design, now.transition, d, d)
    for j in range(d):
        parts[j] = max(parts[j] * parts[j], design[j] * design[j]) * work.variances[j]
        total += parts[j]
    for j in range(d if total > 0 else 0):
        added = variance * (parts[j] / total) * (work.variances[j] / total)
        n_vague += added > VAGUE_RATIO * work.variances[j]
        work.variances[j] += added
        if not is_rooted(state):
            state.cov[j * (d + 1)] += added
        elif added > 0:
            fill(row, 0, d)
            row[j] = sqrt(added)
            qr_update(state.cov, row, d)
    return n_vague


cdef inline index widen_outlying(
    const Matrices* now, State* state, Work* work, double factor
) noexcept nogil:
    """Let the states explain `factor` times the squared errors of the series that are outlying."""
    cdef double* squares = work.counts  # e_i² / Q_ii
    cdef double share, largest = 0
    cdef index i, n_vague = 0, p = now.model.p
    for i in range(p):
        squares[i] = if_observed(work.y[i], work.error[i] * work.error[i], 0)
        squares[i] /= work.forecast_cov[i * (p + 1)]
        largest = max(largest, squares[i])
    for i in range(p):
        if squares[i] > 0:
            share = squares[i] / largest * work.error[i]
            n_vague += widen_signal(now, state, work, i, factor * share * share)
    return n_vague


cdef inline double unseen_variance(
    const Matrices* now, Work* work, index series, double n_rows, double limit
) noexcept nogil:
    """Return what Ω adds to a series' signal over so many rows, up to `limit`."""
    cdef index d = now.model.d
    cdef double* loadings = work.vector
    cdef double* other = loadings + d
    cdef double total = 0
    copy(loadings, now.design + series * d, d)
    while n_rows > 0 and total < limit:
        apply(other, now.evolution, loadings, d, d)
        if now.transition == NULL:
            return min(n_rows * dot(other, loadings, d), limit)
        total, n_rows = total + dot(other, loadings, d), n_rows - 1
        add_combination(other, NULL, loadings, now.transition, d, d)
        copy(loadings, other, d)
    return total if total < limit else limit

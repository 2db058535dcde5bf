"""Nonlinear shrinkage of the correlations' eigenvalues c, by the spiked covariance model.

Noise of the variance μ in q directions gives eigenvalues up to μ (1 + √γ)², where γ = q / n and n
is the effective number of rows. An eigenvalue beyond that edge is a *spike*: a factor of the
variance μ l, where c = μ l (1 + γ / (l - 1)). It becomes the variance that the next row will have
along its eigenvector, μ (1 + ((l - 1)² - γ) / (l - 1 + γ)) (Donoho, Gavish and Johnstone, 2018).

The others, the *bulk*, share what is left of the trace, and are shrunk linearly toward their mean.
λ minimises the loss of a row that was left out. With b the bulk over its mean, a = (1 - λ) b + λ,
τ = Σ (b - π) / a and h = (1 - λ) τ / n, that is about

    Σ log a + log(1 - h) + τ / (1 - h)

π is the part of each b that came from the prior, taken to be as much as two rows at first.
"""

from libc.math cimport pow

from dlmcov._core.base.lapack cimport syevr
from dlmcov._core.kalman.work cimport *

cdef extern from *:
    const double MOST_SHRINKAGE "0.999"


cdef inline void undo_shrinkage(const Method* method, State* state, index p) noexcept nogil:
    """Go back to the plain estimate, before a row is averaged in."""
    if not IN_LANES and method.structure == SHRUNK:
        copy(state.obs_cov, state.plain_cov, p * p)
        state.shrinkage[0] = splat(-1)  # This tells `impose_structure` that it has work to do.


cdef inline double left_out_loss(
    double shrinkage, const double* bulk, double prior, double n, index q
) noexcept nogil:
    cdef double a, logs = 0, trace = 0
    cdef index i
    for i in range(q):
        a = (1 - shrinkage) * bulk[i] + shrinkage
        logs, trace = logs + log(a), trace + (bulk[i] - prior) / a
    cdef double rest = 1 - (1 - shrinkage) * trace / n
    return logs + log(rest) + trace / rest if rest > 0 else INFINITY


cdef inline double best_shrinkage(
    const double* bulk, double prior, double n, index q
) noexcept nogil:
    """Find λ by bisection on the sign of the loss's slope. The loss is infinite for a small λ."""
    cdef double middle, loss, low = 0, high = MOST_SHRINKAGE
    cdef index _
    for _ in range(14):
        middle = 0.5 * (low + high)
        loss = left_out_loss(middle, bulk, prior, n, q)
        if loss < left_out_loss(middle + 1e-5, bulk, prior, n, q):
            high = middle
        else:
            low = middle
    return high


cdef inline double noise_variance(const double* values, index q, double n, index p) noexcept nogil:
    """Return μ for a bulk of q. Each spike has taken one row's worth of it."""
    cdef double total = 0
    cdef index i
    for i in range(q):
        total += values[i]
    return total / q / max(1 - (p - q) / n, 0.1)


cdef inline index count_bulk(const double* values, double n, index p) noexcept nogil:
    """The largest eigenvalue of noise passes the edge by a share of the order q^(-2/3)."""
    cdef double edge
    cdef index q
    for q in range(p, 1, -1):
        edge = pow(1 + sqrt(q / n), 2) * (1 + pow(q, -2.0 / 3) * sqrt(min(q / n, 1.0)))
        if values[q - 1] <= edge * noise_variance(values, q - 1, n, p):
            return q
    return 1


cdef inline void shrink_eigenvalues(double* values, double prior, double n, index p) noexcept nogil:
    """They ascend, and add up to p."""
    cdef index i, q = count_bulk(values, n, p)
    cdef double noise = noise_variance(values, q, n, p), ratio = q / n
    cdef double excess, shrinkage, mean = 0, freed = 0
    for i in range(q, p):
        excess = max(values[i] / noise - 1 - ratio, 0.0)
        excess = 0.5 * (excess + sqrt(max(excess * excess - 4 * ratio, 0.0)))  # This is l - 1.
        excess = noise * (1 + max(excess * excess - ratio, 0.0) / (excess + ratio))
        freed, values[i] = freed + max(values[i] - excess, 0.0), min(excess, values[i])
    for i in range(q):
        mean += values[i] / q
    for i in range(q):
        values[i] /= mean
    shrinkage = best_shrinkage(values, min(values[0], prior / mean), max(n - (p - q), 1.0), q)
    for i in range(q):
        values[i] = (mean + freed / q) * ((1 - shrinkage) * values[i] + shrinkage)
    for i in range(q, p):
        values[i] = max(values[i], values[i - 1])


cdef inline bint shrink(const Method* method, State* state, Work* work, index p) noexcept nogil:
    """Replace S by its shrunk form, which has the same variances. Return False if LAPACK fails."""
    cdef const double* plain = <const double*>state.plain_cov
    cdef double* cov = <double*>state.obs_cov
    cdef double* vectors = <double*>work.sorted
    cdef double* values = <double*>work.counts
    cdef double* scales = values + p
    cdef double n = lane_get(state.weight, 0), before = 0, after = 0, fade
    cdef index i, j
    for i in range(p):
        scales[i] = 1 / sqrt(plain[i * (p + 1)])
        n -= lane_get(state.shortfall + i, 0) / p
    for i in range(p * p):
        cov[i] = plain[i] * scales[i // p] * scales[i % p]
    if not syevr(values, vectors, cov, p, <double*>work.lapack):
        return False
    for i in range(p):
        values[i] = max(values[i], 1e-14)
    # The prior has faded by β^T, and the rows are worth (Σ β^t)² / Σ β^2t.
    fade = max(1 - n * (1 - method.obs_discount), 0.0)
    shrink_eigenvalues(values, 2 * fade / n, n * (1 + method.obs_discount) / (1 + fade), p)
    for i in range(p):
        rescale(work.sorted + i * p, splat(sqrt(values[i])), p)
    product(state.obs_cov, NULL, 1, work.sorted, True, work.sorted, p, p, p, True)
    for i in range(p):
        values[i] = sqrt(plain[i * (p + 1)] / cov[i * (p + 1)])
    for i in range(p):
        cov[i * (p + 1)] = plain[i * (p + 1)]
        for j in range(i):
            cov[i * p + j] = cov[j * p + i] = cov[j * p + i] * values[i] * values[j]
            before += pow(plain[i * p + j] * scales[i] * scales[j], 2)
            after += pow(cov[i * p + j] * scales[i] * scales[j], 2)
    after = after / before if after < before else 1
    state.shrinkage[0] = splat(min(1 - sqrt(after), MOST_SHRINKAGE))
    return True


cdef inline standalone impose_structure(
    bint* done, const Method* method, State* state, Work* work, index p
) noexcept nogil:
    """Make an updated S diagonal, or shrink it. `done` is cleared if LAPACK fails."""
    cdef index i
    if method.structure == DIAGONAL:
        for i in range(p * p):
            state.obs_cov[i] *= splat(i % (p + 1) == 0)
    elif lane_get(state.shrinkage, 0) < 0:
        copy(state.plain_cov, state.obs_cov, p * p)
        done[0] = shrink(method, state, work, p)

"""The exact diffuse likelihood of one series' ARIMA model, at O(r²) a row.

This is the filter of Gómez and Maravall (1994). The state is y_t and its next r - 1 forecasts, so G
is a shift with one more row. The caller has conditioned on the first D rows. Each regressor, and
each of those rows that is missing, is one more *column* that goes through the same gains. With the
columns' whitened innovations V, and the shocks' variance σ² (de Jong, 1991),

    -2 log L = m log 2πσ² + Σ log Q_t + log |V_x'V_x| + RSS / σ²

where RSS is that of y's column on the others, and m is the number of values less that of those.
"""

from libc.math cimport isnan, sqrt

from algebra cimport *
from dlmcov._core.arma.start cimport Recursion, ar_autocovariances, find_start, recursion_of

cdef extern from *:
    const double CONVERGED "1e-13"  # of P's trace, by which it exceeds that of its limit ψψ'


cdef struct ArmaFilter:
    index r
    index n_columns
    Recursion forecasts  # by φ(L) δ(L)
    real* weights  # ψ
    real* cov  # the upper triangle of P, with room for a column more
    real* gain  # r + 1
    real* means  # r + 1 for each column
    real* errors
    real* products  # V'V


cdef inline ArmaFilter open_filter(const Arma* job, Arena* arena) noexcept nogil:
    """Take the filter to its start, unless the arena only counts."""
    cdef index i, k, n = job.n_columns, degree = job.n_ar + job.n_differences
    cdef index r = max(degree, job.n_ma + 1)
    cdef real* ar = take(arena, job.n_ar + job.n_ma + 2)
    cdef real* differences = take(arena, job.n_differences + 1)
    cdef real* whole = take(arena, degree + 1)
    cdef real* of_ar = take(arena, r + job.n_ma + 1)
    if arena.base != NULL:
        for k in range(job.n_ar + job.n_ma + 2):
            ar[k] = gather(<const double**>job.polynomials, k)
        fill(whole, 0, degree + 1)
        for k in range(job.n_differences + 1):
            differences[k] = splat(job.differences[k])
            for i in range(job.n_ar + 1 if job.differences[k] else 0):
                whole[i + k] += differences[k] * ar[i]
    cdef Recursion by_ar = recursion_of(ar, job.n_ar, arena)
    cdef Recursion by_differences = recursion_of(differences, job.n_differences, arena)
    cdef ArmaFilter own
    own.r, own.n_columns, own.forecasts = r, n, recursion_of(whole, degree, arena)
    own.weights, own.gain, own.errors = take(arena, r), take(arena, r + 1), take(arena, n)
    own.cov, own.means = take(arena, (r + 1) * (r + 1)), take(arena, n * (r + 1))
    own.products = take(arena, n * n)
    if arena.base != NULL:
        ar_autocovariances(of_ar, r + job.n_ma + 1, ar, job.n_ar)
        find_start(
            own.cov, own.weights, r, of_ar, ar + job.n_ar + 1, job.n_ma, by_ar, by_differences
        )
        fill(own.means, 0, n * (r + 1))
        fill(own.products, 0, n * n)
    return own


cdef inline real next_forecast(ArmaFilter own, const real* x, index stride) noexcept nogil:
    """Return the forecast that follows the r in x."""
    cdef real total = splat(0)
    cdef index k
    for k in range(own.forecasts.count):
        total += own.forecasts.terms[k] * x[(own.r - own.forecasts.lags[k]) * stride]
    return total


cdef inline bint advance_cov(ArmaFilter own, real precision) noexcept nogil:
    """Find the row's gain and the next P, given 1 / Q or 0. Return whether P has converged."""
    cdef index i, j, k, r = own.r, side = r + 1
    cdef real* cov = own.cov
    cdef real total, weight, variance = cov[0], trace = splat(0), limit = splat(0)
    for i in range(r):
        total = splat(0)
        for k in range(own.forecasts.count):
            j = r - own.forecasts.lags[k]
            total += own.forecasts.terms[k] * cov[min(i, j) * side + max(i, j)]
        cov[i * side + r] = total
    cov[r * side + r] = next_forecast(own, cov + r, side)
    for i in range(side):
        own.gain[i] = precision * cov[i]
    for i in range(r):
        total, weight = variance * own.gain[i + 1], own.weights[i]
        for j in range(i, r):
            cov[i * side + j] = (
                cov[(i + 1) * side + j + 1] - total * own.gain[j + 1] + weight * own.weights[j]
            )
        trace, limit = trace + cov[i * side + i], limit + weight * weight
    return all_below(trace - limit, CONVERGED * limit)


cdef inline void advance_means(
    ArmaFilter own, const double* row, bint is_seen, real precision
) noexcept nogil:
    cdef index c, i, r = own.r
    cdef real* mean
    cdef real error
    for c in range(own.n_columns):
        mean = own.means + c * (r + 1)
        mean[r] = next_forecast(own, mean, 1)
        error = splat(row[c]) - mean[0] if is_seen else splat(0)
        own.errors[c] = error
        for i in range(r):
            mean[i] = mean[i + 1] + own.gain[i + 1] * error
        for i in range(c + 1):
            own.products[c * own.n_columns + i] += own.errors[i] * error * precision


cdef inline real eliminate(real* products, index n) noexcept nogil:
    """Regress the last column on the others, in the lower triangle of V'V. Return log |V_x'V_x|."""
    cdef real share, total = splat(0)
    cdef index i, j, k
    for k in range(n - 1):
        total += logarithm(products[k * n + k])
        for i in range(k + 1, n):
            share = products[i * n + k] / products[k * n + k]
            for j in range(k + 1, i + 1):
                products[i * n + j] -= share * products[j * n + k]
    return total


cdef inline index filter_arma(Arma* job, double* memory) noexcept nogil:
    """Return the doubles of scratch that it takes. If `memory` is NULL, do nothing else."""
    cdef Arena arena = Arena(<real*>memory, 0)
    cdef ArmaFilter own = open_filter(job, &arena)
    cdef index i, t, n = job.n_columns
    cdef real variance = splat(1), precision = variance, product = variance, total = splat(0)
    cdef bint is_seen, has_converged = False, is_steady = False
    if memory == NULL:
        return WIDTH * arena.used
    job.count = 1 - n
    for t in range(job.n_rows):
        is_seen = not isnan(job.rows[t * n + n - 1])
        if not (is_steady and is_seen):
            variance, is_steady = own.cov[0], has_converged and is_seen
            precision = reciprocal(variance) if is_seen else splat(0)
            has_converged = advance_cov(own, precision) and is_seen
        advance_means(own, job.rows + t * n, is_seen, precision)
        for i in range(0 if job.whitened == NULL else n):
            job.whitened[t * n + i] = lane_get(own.errors + i, 0) * sqrt(lane_get(&precision, 0))
        if is_seen:
            product, job.count = product * variance, job.count + 1
        if not all_below(product, splat(1e100)):
            total, product = total + logarithm(product), splat(1)
    total += logarithm(product) + eliminate(own.products, n)
    for i in range(WIDTH):
        job.log_determinants[i] = lane_get(&total, i)
        job.squares[i] = lane_get(own.products + n * n - 1, i)
    return WIDTH * arena.used

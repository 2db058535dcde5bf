"""The distribution from which one series' ARIMA filter starts, for shocks of variance 1."""

from libc.math cimport NAN

from algebra cimport *


cdef struct Recursion:
    # x_t = Σ terms[k] x_(t - lags[k]). A seasonal polynomial has few terms that are not zero.
    index count
    index* lags
    real* terms


cdef inline Recursion recursion_of(
    const real* polynomial, index degree, Arena* arena
) noexcept nogil:
    """With an arena that only counts, the polynomial is not read."""
    cdef Recursion found = Recursion(0, <index*>take(arena, degree + 1), take(arena, degree + 1))
    cdef index k
    for k in range(1, degree + 1 if arena.base != NULL else 0):
        found.lags[found.count], found.terms[found.count] = k, -polynomial[k]
        found.count += not all_below(polynomial[k] * polynomial[k], splat(1e-300))
    return found


cdef inline void divide(real* x, index n, index stride, Recursion by) noexcept nogil:
    """Divide a power series of n terms by the recursion's polynomial."""
    cdef index i, k
    for i in range(1, n):
        for k in range(by.count):
            if by.lags[k] <= i:
                x[i * stride] += by.terms[k] * x[(i - by.lags[k]) * stride]


cdef inline void ar_autocovariances(real* out, index n, real* c, index degree) noexcept nogil:
    """Find n > degree of them by Durbin-Levinson. They are NaN unless c = φ(L) is stationary.

    The pass down turns c into the partial autocorrelations' negatives, and the pass up restores it.
    """
    cdef real near, far, scale
    cdef index i, k
    out[0] = splat(1)
    for k in range(degree, 0, -1):
        scale = where_below(c[k] * c[k], splat(1), reciprocal(1.0 - c[k] * c[k]), splat(NAN))
        out[0] *= scale
        for i in range(1, k // 2 + 1):
            near, far = c[i], c[k - i]
            c[i], c[k - i] = (near - c[k] * far) * scale, (far - c[k] * near) * scale
    for k in range(1, n):
        for i in range(1, k // 2 + 1 if k <= degree else 0):
            near, far = c[i], c[k - i]
            c[i], c[k - i] = near + c[k] * far, far + c[k] * near
        out[k] = splat(0)
        for i in range(1, min(k, degree) + 1):
            out[k] -= c[i] * out[k - i]


cdef inline void find_start(
    real* cov, real* weights, index r, const real* of_ar, const real* ma, index q, Recursion ar,
    Recursion differences,
) noexcept nogil:
    """Find the first state's covariance, in rows of r + 1, and the ψ weights.

    With the ARMA's autocovariances γ and weights ψ, the forecasts of the differences i and i + h
    steps ahead have the covariance γ_h - Σ_(k < i) ψ_k ψ_(k + h). Dividing by δ(L) sums them up.
    """
    cdef real total
    cdef index h, i, k
    for k in range(r):
        weights[k], cov[k] = ma[k] if k <= q else splat(0), splat(0)
    divide(weights, r, 1, ar)
    for k in range(q + 1):
        total = splat(0)
        for i in range(q + 1 - k):
            total += ma[i] * ma[i + k]
        for h in range(r):
            cov[h] += total * (of_ar[h + k] + of_ar[max(h - k, k - h)] if k else of_ar[h])
    for i in range(1, r):
        cov[i * (r + 1)] = cov[i]
        for k in range(1, r):
            cov[i * (r + 1) + k] = cov[(i - 1) * (r + 1) + k - 1] - weights[i - 1] * weights[k - 1]
    for i in range(r):
        divide(cov + i * (r + 1), r, 1, differences)
    for i in range(r):
        divide(cov + i, r, r + 1, differences)
    divide(weights, r, 1, differences)

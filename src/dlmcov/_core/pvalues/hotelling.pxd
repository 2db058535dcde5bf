"""The distribution of an outlier score δ = e'Q⁻¹e, where Q rests on an estimate of Σ.

With S from n rows of equal weight, δ is Hotelling's T²: μ δ / q is F(q, k) on q entries, with
k = n - q + 1 and μ = k / n. In general δ is χ²(q) over the weighted residual variance of one series
on the r = q - 1 others. For weights w, let a solve Σ a w / (1 + a w) = r. That variance then has
the mean μ = r / a, and Satterthwaite's degrees of freedom k = r² / m - r, where
m = Σ (a w / (1 + a w))². Under a discount the sums are integrals with closed forms.
"""

from libc.math cimport expm1, log, log1p


cdef struct Hotelling:
    double share  # μ
    double dof  # k


cdef inline double effective_rows(double n, double rate) noexcept nogil:
    """Return (Σ w)² / Σ w², for weights that add up to n and fade by `rate` a row."""
    return n * (2 - rate) / (2 - min(n * rate, 1.0)) if rate else n


cdef inline double integral_of_squares(double x) noexcept nogil:
    return log1p(x) - x / (1 + x)


cdef inline Hotelling of_full(double q, double n, double rate) noexcept nogil:
    cdef double equal = max(n - q + 1, 1.0)
    if q <= 1:
        return Hotelling(1, effective_rows(n, rate))
    if not n * rate > 1e-3:
        return Hotelling(min(equal / n, 1.0), equal)
    cdef double memory = -1 / log1p(-rate), fade = max(1 - n * rate, 0.0)
    cdef double r = min(q - 1, -memory * log(fade) * n / (n + 1))
    cdef double newest = 1 / (memory * (1 - fade)), growth = expm1(r / memory)
    cdef double a = growth / (newest * (1 - fade - fade * growth))
    cdef double squares = integral_of_squares(a * newest) - integral_of_squares(a * fade * newest)
    return Hotelling(r / a, r * r / (memory * squares) - r)


cdef inline Hotelling of_structured(double q, double n, double rate) noexcept nogil:
    """Give δ the first two moments of a sum of q squared Student-t's."""
    cdef double each = effective_rows(n, rate), k = 4 + (q + 2) * (each - 4) / 3
    return Hotelling((each - 2) * k / (each * (k - 2)), k) if each > 4 else Hotelling(1, each)


cdef inline Hotelling hotelling(bint is_full, double q, double n, double rate) noexcept nogil:
    return of_full(q, n, rate) if is_full else of_structured(q, n, rate)


cdef inline double damped_dof(
    bint is_full, double q, double n, double rate, double noise_share
) noexcept nogil:
    """Return k where a fixed Ω keeps Q from following S in full.

    For a level whose noise is the share s of Q, d log Q / d log S is 2 s / (1 + s). So Q varies as
    if the memory were longer, while the mean of δ stays as it is.
    """
    cdef double s = min(max(noise_share, 1e-6), 1.0), response = 2 * s / (1 + s)
    return hotelling(is_full, q, n / response, response * rate).dof

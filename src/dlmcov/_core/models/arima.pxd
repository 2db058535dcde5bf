"""The state space form of an ARIMA model, φ(L) δ(L) y_t = θ(L) ω_t.

A series' states are its D earlier values, which δ(L) needs, and then x_t and its lags, where
φ(L) x_t = ω_t (Hamilton, 1994, section 13.1). So y_t = (1 - δ(L)) y_t + θ(L) x_t. That is F', and
the first row of G too. The series vary fastest, so the states of one lie p apart.
"""

from libc.string cimport memset

from dlmcov._core.base.records cimport *

cdef enum:  # An ARMA's four sets of coefficients, in the order in which they are stored.
    AR
    MA
    SEASONAL_AR
    SEASONAL_MA


cdef struct Arima:
    index first  # state
    index[4] orders
    index period
    index n_differences  # D, the degree of δ(L)


cdef inline index count_coefficients(const Arima* arima) noexcept nogil:
    return arima.orders[0] + arima.orders[1] + arima.orders[2] + arima.orders[3]


cdef inline index degree_of(const Arima* arima, int side) noexcept nogil:
    """Return the degree of φ(L) if `side` is AR, or of θ(L) if it is MA."""
    return arima.orders[side] + arima.period * arima.orders[side + 2]


cdef inline void expand_polynomial(
    double* out, const Arima* arima, int side, const double* coefficients
) noexcept nogil:
    """Multiply out φ(L) or θ(L), from its constant 1 on.

    The signs are those of R: the factors are 1 - φ_1 L - ... and 1 + θ_1 L + ...
    """
    cdef index i, j, n = arima.orders[side], first_seasonal = arima.orders[AR] + arima.orders[MA]
    cdef const double* plain = coefficients + side * arima.orders[AR]
    cdef const double* seasonal = coefficients + first_seasonal + side * arima.orders[SEASONAL_AR]
    cdef double factor, sign = 1 if side == MA else -1
    memset(out, 0, (degree_of(arima, side) + 1) * sizeof(double))
    for j in range(arima.orders[side + 2] + 1):
        factor = sign * seasonal[j - 1] if j else 1
        for i in range(n + 1):
            out[j * arima.period + i] += factor * (sign * plain[i - 1] if i else 1)


cdef inline void set_arima(
    double* design, double* transition, const Arima* arima, const double* coefficients,
    index series, index p, index d, double* polynomial,
) noexcept nogil:
    """Write the entries of F' and G that one series' coefficients set. Scratch: d + 1."""
    cdef index k, level = arima.first + series, hidden = level + arima.n_differences * p
    expand_polynomial(polynomial, arima, AR, coefficients)
    for k in range(degree_of(arima, AR) if transition != NULL else 0):
        transition[hidden * d + hidden + k * p] = -polynomial[k + 1]
    expand_polynomial(polynomial, arima, MA, coefficients)
    for k in range(degree_of(arima, MA) + 1):
        if design != NULL:
            design[series * d + hidden + k * p] = polynomial[k]
        if transition != NULL and arima.n_differences:
            transition[level * d + hidden + k * p] = polynomial[k]


cdef inline void subtract_start(
    double* column, index n_rows, index stride, const double* differences, index degree,
    double* path,
) noexcept nogil:
    """Take from a column the solution of δ(L) h = 0 that agrees with its first D rows."""
    cdef index k, t
    for t in range(n_rows):
        path[t] = column[t * stride] if t < degree else 0
        for k in range(1, degree + 1 if t >= degree else 0):
            path[t] -= differences[k] * path[t - k]
        column[t * stride] -= path[t]

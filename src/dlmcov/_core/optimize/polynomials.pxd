"""An ARMA's free polynomials, which their partial autocorrelations keep stationary or invertible.

This is the parameterisation of Barndorff-Nielsen and Schou (1973) and Jones (1980). θ(L) is
invertible if -θ are the coefficients of a stationary autoregression.
"""

from dlmcov._core.models.arima cimport (
    AR, MA, count_coefficients, degree_of, expand_polynomial, set_arima
)
from dlmcov._core.models.transitions cimport durbin_levinson
from dlmcov._core.optimize.layout cimport *


cdef inline void find_coefficients(
    double* out, const FreeArima* free, const double* point, index series, index moved, double shift
) noexcept nogil:
    """Find one series' coefficients, with the partial autocorrelation `moved` shifted."""
    cdef index kind, k, order, first = 0
    cdef Polynomial polynomial
    for kind in range(4):
        polynomial, order = free.polynomials[kind], free.arima.orders[kind]
        for k in range(order):
            if polynomial.n_sets:
                out[first + k] = shift * (first + k == moved) + value_of(
                    polynomial.partials, point, k * polynomial.n_sets + series % polynomial.n_sets
                )
            else:
                out[first + k] = free.fixed[series * count_coefficients(&free.arima) + first + k]
        if polynomial.n_sets:
            durbin_levinson(out + first, order, 1)
            for k in range(order if kind % 2 == MA else 0):
                out[first + k] = -out[first + k]
        first += order


cdef inline void set_free_arima(
    Trial trial, const FreeArima* free, const double* point, const Layout* layout
) noexcept nogil:
    cdef index layer, series, p = layout.p, d = layout.d
    for series in range(p):
        find_coefficients(layout.numbers, free, point, series, 0, 0)
        for layer in range(trial.design_layers):
            set_arima(
                trial.design + layer * p * d, NULL, &free.arima, layout.numbers, series, p, d,
                layout.scratch,
            )
        for layer in range(trial.transition_layers):
            set_arima(
                NULL, trial.transition + layer * d * d, &free.arima, layout.numbers, series, p, d,
                layout.scratch,
            )


cdef inline double product_with_bars(
    const double* transition_bar, const double* design_bar, const Arima* arima, int side,
    index series, const Layout* layout,
) noexcept nogil:
    """Return the sum of the bars times the entries that `set_arima` writes from φ(L) or θ(L)."""
    cdef index k, p = layout.p, d = layout.d
    cdef index level = arima.first + series, hidden = level + arima.n_differences * p
    cdef double* polynomial = layout.scratch
    cdef double bar, total = 0
    expand_polynomial(polynomial, arima, side, layout.numbers)
    for k in range(1, degree_of(arima, side) + 1):
        if side == AR:
            bar = -transition_bar[hidden * d + hidden + (k - 1) * p]
        else:
            bar = design_bar[series * d + hidden + k * p]
            bar += transition_bar[level * d + hidden + k * p] if arima.n_differences else 0
        total += bar * polynomial[k]
    return total


cdef inline void add_arima_gradient(
    double* gradient, const double* transition_bar, const double* design_bar, const FreeArima* free,
    const double* point, const Layout* layout,
) noexcept nogil:
    """F and G are linear in each partial autocorrelation, so these differences are exact."""
    cdef index kind, k, place, series, side, first = 0
    cdef Polynomial polynomial
    for kind in range(4):
        polynomial = free.polynomials[kind]
        for k in range(free.arima.orders[kind] if polynomial.n_sets else 0):
            for series in range(layout.p):
                place = k * polynomial.n_sets + series % polynomial.n_sets
                for side in range(-1, 2, 2):
                    find_coefficients(layout.numbers, free, point, series, first + k, 0.5 * side)
                    gradient[polynomial.partials.column + place] += (
                        side * slope_of(polynomial.partials, point, place) * product_with_bars(
                            transition_bar, design_bar, &free.arima, kind % 2, series, layout
                        )
                    )
        first += free.arima.orders[kind]

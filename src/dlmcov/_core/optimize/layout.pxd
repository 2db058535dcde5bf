"""Where each parameter of a search stands in a model, and the matrices of one trial point."""

from libc.math cimport pow, sin

from dlmcov._core.base.records cimport *
from dlmcov._core.continuous.blocks cimport Square
from dlmcov._core.models.arima cimport Arima
from dlmcov._core.models.transitions cimport Block
from dlmcov._core.optimize.factors cimport Factors

cdef enum:  # the matrices that may have free entries
    DESIGN
    TRANSITION
    INTERCEPT
    CONTROL


cdef struct Bounded:
    # A number is (low + (high - low) sin²x)^power, for the x from this column on. Equal bounds fix
    # it.
    index column
    double low
    double high
    double power


cdef struct FreeBlock:
    Block block
    double harmonic
    Bounded numbers  # the dampings or the partial autocorrelations
    Bounded frequency


cdef struct Discount:
    int64_t start  # the states of its block
    int64_t stop
    Bounded number


cdef struct FreeEntry:
    # One entry of a matrix. It is `origin + unit x` if `power` is 1, `origin + unit x²` if that is
    # 2, and `origin + unit sin²x` if it is 0.
    int matrix
    index row
    index column
    index source  # x's place in the point
    int power
    double origin
    double unit


cdef struct Polynomial:
    # One of an ARMA's four. It has a set of coefficients for each series, or one for all.
    Bounded partials
    index n_sets  # 0 if it is fixed


cdef struct FreeArima:
    Arima arima
    Polynomial[4] polynomials
    const double* fixed  # a row of coefficients for each series


cdef struct Layout:
    index p
    index d
    index size  # of a point
    Factors factors
    index n_places
    const int64_t* places  # in Σ and Ω laid end to end
    const int64_t* sources  # the entry that stands there
    index n_blocks
    const FreeBlock* blocks
    index n_entries
    const FreeEntry* entries
    index n_arimas
    const FreeArima* arimas
    index n_exog
    index n_discounts  # 0 if none is free
    const Discount* discounts
    bint nested
    int64_t* spans  # the model's, which a trial reorders if it is nested
    const Continuous* continuous
    index n_stationary
    const int64_t* stationary
    bint has_stationary_mean  # whether their prior mean follows the intercept
    double* numbers  # scratch: size + 3 d + 2
    double* scratch  # 3 size + (p + d) d + 5 n_stationary²


cdef struct Trial:
    # F, G and Ω have a layer for each row, if any part of them varies; none if they are fixed.
    index lane
    double* obs_cov
    double* first_mean
    double* first_cov
    double* design
    index design_layers
    double* transition
    index transition_layers
    double* evolution
    index evolution_layers
    double* discounts
    double* intercept
    double* control


cdef inline double base_of(Bounded number, const double* point, index k) noexcept nogil:
    cdef double sine = sin(point[number.column + k])
    return number.low + (number.high - number.low) * sine * sine


cdef inline double value_of(Bounded number, const double* point, index k) noexcept nogil:
    cdef double base = base_of(number, point, k)
    return base if number.power == 1 else pow(base, number.power)


cdef inline double slope_of(Bounded number, const double* point, index k) noexcept nogil:
    cdef double slope = (number.high - number.low) * sin(2 * point[number.column + k])
    if number.power == 1 or slope == 0:
        return slope
    return slope * number.power * pow(base_of(number, point, k), number.power - 1)


cdef inline Square square_of(double* matrix, const Layout* layout) noexcept nogil:
    return Square(matrix, layout.d, 1)

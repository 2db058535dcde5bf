"""From a point of the search to a model and its prior; and the gradient back again."""

from libc.string cimport memcpy, memset

from dlmcov._core.base.records cimport *
from dlmcov._core.optimize.factors cimport Blocks, find_entries, pull_back
from dlmcov._core.optimize.transitions cimport DISCOUNT, Shape, add_product, set_shape, settle, value_of


cdef struct Layout:
    index p
    index d
    index size  # of a point
    Blocks blocks
    index n_places
    const int64_t* places  # in Σ and Ω laid end to end
    const int64_t* sources  # the entry that stands there
    index n_shapes
    const Shape* shapes
    index n_stationary
    const int64_t* stationary
    double* scratch  # 3 size + 2 d² + 5 n_stationary²


cdef struct Trial:
    # G and Ω have a layer for each row, if any part of them varies.
    double* obs_cov
    double* first_cov
    double* transition
    index transition_layers
    double* evolution
    index evolution_layers
    double* discounts


cdef inline void take_stationary(
    double* out, const double* matrix, const Layout* own, bint transposed
) noexcept nogil:
    cdef index i, j, n = own.n_stationary
    for i in range(n):
        for j in range(n):
            out[j * n + i if transposed else i * n + j] = (
                matrix[own.stationary[i] * own.d + own.stationary[j]]
            )


cdef inline void put_stationary(
    double* matrix, double keep, double scale, const double* block, const Layout* own
) noexcept nogil:
    cdef index i, place, n = own.n_stationary
    for i in range(n * n):
        place = own.stationary[i // n] * own.d + own.stationary[i % n]
        matrix[place] = keep * matrix[place] + scale * block[i]


cdef inline void set_trial(
    Trial trial, const double* point, index member, const Layout* own
) noexcept nogil:
    cdef index i, layer, p = own.p, d = own.d, n = own.n_stationary
    cdef double* entries = own.scratch
    cdef const Shape* shape
    find_entries(entries, point, own.blocks, member, entries + own.size)
    memset(trial.obs_cov, 0, p * p * sizeof(double))
    for i in range(own.n_places):
        if own.places[i] < p * p:
            trial.obs_cov[own.places[i]] = entries[own.sources[i]]
            continue
        for layer in range(trial.evolution_layers):
            trial.evolution[layer * d * d + own.places[i] - p * p] = entries[own.sources[i]]
    for i in range(own.n_shapes):
        shape = own.shapes + i
        if shape.kind == DISCOUNT:
            trial.discounts[shape.first] = value_of(shape.number, point, 0)
            continue
        for layer in range(trial.transition_layers):
            set_shape(trial.transition + layer * d * d, shape, point, p, d)
    take_stationary(own.scratch, trial.evolution, own, False)
    take_stationary(own.scratch + n * n, trial.transition, own, False)
    settle(own.scratch, own.scratch + n * n, n, own.scratch + 2 * n * n)
    put_stationary(trial.first_cov, 0, 1, own.scratch, own)


cdef inline void add_stationary_bars(
    double* evolution_bar, double* transition_bar, Trial trial, const Layout* own
) noexcept nogil:
    """With Λ = G'Λ G + P̄, Ω̄ gains Λ and Ḡ gains 2 Λ G P. P̄ follows Ω̄."""
    cdef index n = own.n_stationary
    cdef double* pulled = own.scratch
    cdef double* moves = pulled + n * n
    cdef double* spare = moves + n * n
    take_stationary(pulled, evolution_bar + own.d * own.d, own, False)
    take_stationary(moves, trial.transition, own, True)
    settle(pulled, moves, n, spare)
    put_stationary(evolution_bar, 1, 1, pulled, own)
    if transition_bar != NULL:
        memset(spare, 0, 2 * n * n * sizeof(double))
        add_product(spare, moves, pulled, n, True)
        take_stationary(moves, trial.first_cov, own, False)
        add_product(spare + n * n, spare, moves, n, False)
        put_stationary(transition_bar, 1, 2, spare + n * n, own)


cdef inline double slope_in_angle(
    const double* transition_bar, const double* point, index column, const Layout* own
) noexcept nogil:
    """G is a smooth function of the angles, which a central difference gets to ten digits."""
    cdef index i, side, size = own.d * own.d
    cdef double* moved = own.scratch + 2 * size
    cdef double total = 0
    memset(own.scratch, 0, 2 * size * sizeof(double))
    memcpy(moved, point, own.size * sizeof(double))
    for side in range(2):
        moved[column] = point[column] + (1 - 2 * side) * 2e-6
        for i in range(own.n_shapes):
            if own.shapes[i].kind != DISCOUNT:
                set_shape(own.scratch + side * size, own.shapes + i, moved, own.p, own.d)
    for i in range(size):
        total += transition_bar[i] * (own.scratch[i] - own.scratch[size + i])
    return total / 4e-6


cdef inline void find_slopes(
    double* slopes, double* bars, double* transition_bar, Trial trial, const double* point,
    index member, const Layout* own,
) noexcept nogil:
    """From the adjoint's bars, which are used up. A discount's slope is left at zero."""
    cdef index i
    add_stationary_bars(bars + own.p * own.p, transition_bar, trial, own)
    memset(slopes, 0, own.size * sizeof(double))
    for i in range(own.n_places):
        slopes[own.sources[i]] += bars[own.places[i]]
    pull_back(slopes, point, own.blocks, member, own.scratch)
    for i in range(own.blocks.n_entries, own.size if transition_bar != NULL else 0):
        slopes[i] = slope_in_angle(transition_bar, point, i, own)

"""The map from a point of the search to Σ, Ω, G, the discounts and P_0, and its adjoint."""

from libc.math cimport M_PI, sin
from libc.string cimport memcpy, memset

from dlmcov._core.base.records cimport *
from dlmcov._core.models.lyapunov cimport add_product, solve_lyapunov
from dlmcov._core.models.transitions cimport COMPANION, Block, durbin_levinson, set_block
from dlmcov._core.optimize.factors cimport Factors, entries_adjoint, find_entries


cdef struct Bounded:
    # A number is low + (high - low) sin²x, for the x from this column on. Equal bounds fix it.
    index column
    double low
    double high


cdef struct FreeBlock:
    Block block
    double harmonic
    Bounded numbers  # the dampings or the partial autocorrelations
    Bounded frequency


cdef struct FreeDiscount:
    index place
    Bounded number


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
    index n_discounts
    const FreeDiscount* discounts
    index n_stationary
    const int64_t* stationary
    double* numbers  # scratch: size + 1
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


cdef inline double value_of(Bounded number, const double* point, index k) noexcept nogil:
    cdef double sine = sin(point[number.column + k])
    return number.low + (number.high - number.low) * sine * sine


cdef inline void set_transition(
    double* transition, const double* point, const Layout* layout
) noexcept nogil:
    cdef FreeBlock free
    cdef double angle
    cdef index i, k, order
    for i in range(layout.n_blocks):
        free = layout.blocks[i]
        order = free.block.order if free.block.kind == COMPANION else 1
        for k in range(order * free.block.n_sets):
            layout.numbers[k] = value_of(free.numbers, point, k)
        durbin_levinson(layout.numbers, order, free.block.n_sets)  # Order 1 changes nothing.
        angle = 2 * M_PI * free.harmonic * value_of(free.frequency, point, 0)
        set_block(transition, free.block, layout.numbers, angle, layout.p, layout.d)


cdef inline void take_stationary(
    double* out, const double* matrix, const Layout* layout, bint transposed
) noexcept nogil:
    cdef index i, j, n = layout.n_stationary
    for i in range(n):
        for j in range(n):
            out[j * n + i if transposed else i * n + j] = (
                matrix[layout.stationary[i] * layout.d + layout.stationary[j]]
            )


cdef inline void put_stationary(
    double* matrix, double keep, double scale, const double* block, const Layout* layout
) noexcept nogil:
    cdef index i, place, n = layout.n_stationary
    for i in range(n * n):
        place = layout.stationary[i // n] * layout.d + layout.stationary[i % n]
        matrix[place] = keep * matrix[place] + scale * block[i]


cdef inline void set_trial(
    Trial trial, const double* point, index member, const Layout* layout
) noexcept nogil:
    cdef index i, layer, p = layout.p, d = layout.d, n = layout.n_stationary
    cdef double* entries = layout.scratch
    find_entries(entries, point, layout.factors, member, entries + layout.size)
    memset(trial.obs_cov, 0, p * p * sizeof(double))
    for i in range(layout.n_places):
        if layout.places[i] < p * p:
            trial.obs_cov[layout.places[i]] = entries[layout.sources[i]]
            continue
        for layer in range(trial.evolution_layers):
            trial.evolution[layer * d * d + layout.places[i] - p * p] = entries[layout.sources[i]]
    for i in range(layout.n_discounts):
        trial.discounts[layout.discounts[i].place] = value_of(layout.discounts[i].number, point, 0)
    for layer in range(trial.transition_layers):
        set_transition(trial.transition + layer * d * d, point, layout)
    take_stationary(layout.scratch, trial.evolution, layout, False)
    take_stationary(layout.scratch + n * n, trial.transition, layout, False)
    solve_lyapunov(layout.scratch, layout.scratch + n * n, n, layout.scratch + 2 * n * n)
    put_stationary(trial.first_cov, 0, 1, layout.scratch, layout)


cdef inline void add_stationary_bars(
    double* evolution_bar, double* transition_bar, Trial trial, const Layout* layout
) noexcept nogil:
    """Ω̄ gains Λ and Ḡ gains 2 Λ G P, where Λ solves the Lyapunov equation Λ = G'Λ G + P̄.

    P̄ follows Ω̄ in memory.
    """
    cdef index n = layout.n_stationary
    cdef double* multiplier = layout.scratch
    cdef double* moves = multiplier + n * n
    cdef double* spare = moves + n * n
    take_stationary(multiplier, evolution_bar + layout.d * layout.d, layout, False)
    take_stationary(moves, trial.transition, layout, True)
    solve_lyapunov(multiplier, moves, n, spare)
    put_stationary(evolution_bar, 1, 1, multiplier, layout)
    if transition_bar != NULL:
        memset(spare, 0, 2 * n * n * sizeof(double))
        add_product(spare, moves, multiplier, n, True)
        take_stationary(moves, trial.first_cov, layout, False)
        add_product(spare + n * n, spare, moves, n, False)
        put_stationary(transition_bar, 1, 2, spare + n * n, layout)


cdef inline double derivative_in_angle(
    const double* transition_bar, const double* point, index column, const Layout* layout
) noexcept nogil:
    """G is a smooth function of the angles, which a central difference gets to ten digits."""
    cdef index i, side, size = layout.d * layout.d
    cdef double* moved = layout.scratch + 2 * size
    cdef double total = 0
    memset(layout.scratch, 0, 2 * size * sizeof(double))
    memcpy(moved, point, layout.size * sizeof(double))
    for side in range(2):
        moved[column] = point[column] + (1 - 2 * side) * 2e-6
        set_transition(layout.scratch + side * size, moved, layout)
    for i in range(size):
        total += transition_bar[i] * (layout.scratch[i] - layout.scratch[size + i])
    return total / 4e-6


cdef inline void find_gradient(
    double* gradient, double* bars, double* transition_bar, Trial trial, const double* point,
    index member, const Layout* layout,
) noexcept nogil:
    """Find the gradient from the adjoint's bars, which are used up.

    A discount's is left at zero.
    """
    cdef index i
    add_stationary_bars(bars + layout.p * layout.p, transition_bar, trial, layout)
    memset(gradient, 0, layout.size * sizeof(double))
    for i in range(layout.n_places):
        gradient[layout.sources[i]] += bars[layout.places[i]]
    entries_adjoint(gradient, point, layout.factors, member, layout.scratch)
    for i in range(layout.factors.n_entries, layout.size if transition_bar != NULL else 0):
        gradient[i] = derivative_in_angle(transition_bar, point, i, layout)

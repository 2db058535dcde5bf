"""The map from a point of the search to Σ, Ω, G, the discounts and P_0, and its adjoint."""

from libc.math cimport M_PI, pow, sin
from libc.string cimport memset

from dlmcov._core.base.records cimport *
from dlmcov._core.continuous.blocks cimport Square
from dlmcov._core.continuous.steps cimport (
    add_evolution_bars, add_rates_adjoint, find_rates, set_evolution_over
)
from dlmcov._core.models.lyapunov cimport add_product, solve_lyapunov
from dlmcov._core.models.transitions cimport COMPANION, Block, durbin_levinson, set_block
from dlmcov._core.optimize.factors cimport Factors, entries_adjoint, find_entries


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
    index n_discounts  # 0 if none is free
    const Discount* discounts
    bint nested
    int64_t* spans  # the model's, which a trial reorders if it is nested
    const Continuous* continuous
    index n_stationary
    const int64_t* stationary
    double* numbers  # scratch: size + 1
    double* scratch  # 3 size + d² + 5 n_stationary²


cdef struct Trial:
    # G and Ω have a layer for each row, if any part of them varies.
    index lane
    double* obs_cov
    double* first_cov
    double* transition
    index transition_layers
    double* evolution
    index evolution_layers
    double* discounts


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


cdef inline index count_numbers(Block block) noexcept nogil:
    return block.n_sets * (block.order if block.kind == COMPANION else 1)


cdef inline void set_free_block(
    double* transition, FreeBlock free, const double* point, const Layout* layout, index moved,
    double shift,
) noexcept nogil:
    """One number is `moved` by `shift`. After the last number comes the angle."""
    cdef index k, count = count_numbers(free.block)
    cdef double angle = 2 * M_PI * free.harmonic * value_of(free.frequency, point, 0)
    for k in range(count):
        layout.numbers[k] = value_of(free.numbers, point, k) + shift * (k == moved)
    durbin_levinson(layout.numbers, count // free.block.n_sets, free.block.n_sets)
    angle += shift * (moved == count)
    set_block(transition, free.block, layout.numbers, angle, layout.p, layout.d)


cdef inline index place_of(const Layout* layout, const double* point, index k) noexcept nogil:
    """Return where discount k stands among the model's. Nested ones come by falling δ."""
    cdef double other, own = value_of(layout.discounts[k].number, point, 0)
    cdef index i, place = 0
    for i in range(layout.n_discounts if layout.nested else 0):
        other = value_of(layout.discounts[i].number, point, 0)
        place += other > own or (other == own and i < k)
    return place if layout.nested else k


cdef inline void set_discounts(
    double* discounts, const double* point, const Layout* layout
) noexcept nogil:
    cdef index k, place
    for k in range(layout.n_discounts):
        place = place_of(layout, point, k)
        discounts[place] = value_of(layout.discounts[k].number, point, 0)
        layout.spans[2 * place] = layout.discounts[k].start
        layout.spans[2 * place + 1] = layout.discounts[k].stop


cdef inline Square square_of(double* matrix, const Layout* layout) noexcept nogil:
    return Square(matrix, layout.d, 1)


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
    cdef double* evolution = trial.evolution
    find_entries(entries, point, layout.factors, member, entries + layout.size)
    memset(trial.obs_cov, 0, p * p * sizeof(double))
    for i in range(layout.n_places):
        if layout.places[i] < p * p:
            trial.obs_cov[layout.places[i]] = entries[layout.sources[i]]
            continue
        for layer in range(trial.evolution_layers):
            trial.evolution[layer * d * d + layout.places[i] - p * p] = entries[layout.sources[i]]
    set_discounts(trial.discounts, point, layout)
    for layer in range(trial.transition_layers):
        for i in range(layout.n_blocks):
            set_free_block(trial.transition + layer * d * d, layout.blocks[i], point, layout, 0, 0)
    if layout.continuous.n_blocks and layout.n_blocks:
        find_rates(layout.continuous, trial.lane, square_of(trial.transition, layout))
    if layout.continuous.n_blocks and n:  # The stationary states start from the Ω of one unit.
        evolution = layout.scratch + 5 * n * n
        memset(evolution, 0, d * d * sizeof(double))
        set_evolution_over(
            square_of(evolution, layout), square_of(trial.evolution, layout), layout.continuous,
            trial.lane, 1,
        )
    take_stationary(layout.scratch, evolution, layout, False)
    take_stationary(layout.scratch + n * n, trial.transition, layout, False)
    solve_lyapunov(layout.scratch, layout.scratch + n * n, n, layout.scratch + 2 * n * n)
    put_stationary(trial.first_cov, 0, 1, layout.scratch, layout)


cdef inline void add_stationary_bars(
    double* evolution_bar, double* transition_bar, Trial trial, const Layout* layout
) noexcept nogil:
    """Ω̄ gains Λ and Ḡ gains 2 Λ G P, where Λ solves the Lyapunov equation Λ = G'Λ G + P̄.

    The other bars follow Ω̄ in memory.
    """
    cdef index d = layout.d, n = layout.n_stationary
    cdef double* multiplier = layout.scratch
    cdef double* whole = multiplier + 5 * n * n
    cdef double* moves = multiplier + n * n
    cdef double* spare = moves + n * n
    take_stationary(multiplier, evolution_bar + d * d, layout, False)
    take_stationary(moves, trial.transition, layout, True)
    solve_lyapunov(multiplier, moves, n, spare)
    if layout.continuous.n_blocks and n:
        memset(whole, 0, d * d * sizeof(double))
        put_stationary(whole, 0, 1, multiplier, layout)
        add_evolution_bars(
            square_of(evolution_bar, layout), evolution_bar + 2 * d * (d + 1),
            square_of(whole, layout), square_of(trial.evolution, layout), layout.continuous,
            trial.lane, 1,
        )
    else:
        put_stationary(evolution_bar, 1, 1, multiplier, layout)
    if transition_bar != NULL:
        memset(spare, 0, 2 * n * n * sizeof(double))
        add_product(spare, moves, multiplier, n, True)
        take_stationary(moves, trial.first_cov, layout, False)
        add_product(spare + n * n, spare, moves, n, False)
        put_stationary(transition_bar, 1, 2, spare + n * n, layout)


cdef inline double block_difference(
    const double* transition_bar, FreeBlock free, const double* point, const Layout* layout,
    index moved, double shift,
) noexcept nogil:
    """Return the product of Ḡ with the change in G from -shift to +shift."""
    cdef index i, side, first = free.block.first * layout.d
    cdef index size = free.block.order * layout.p * layout.d
    cdef double total = 0
    memset(layout.scratch + first, 0, size * sizeof(double))
    for side in range(-1, 2, 2):
        set_free_block(layout.scratch, free, point, layout, moved, side * shift)
        for i in range(first, first + size):
            total += side * transition_bar[i] * layout.scratch[i]
    return total


cdef inline void add_block_gradient(
    double* gradient, const double* transition_bar, FreeBlock free, const double* point,
    const Layout* layout,
) noexcept nogil:
    """G is linear in each number, and a sinusoid in the angle, so these differences are exact."""
    cdef index k, count = count_numbers(free.block)
    for k in range(count if free.numbers.low < free.numbers.high else 0):
        gradient[free.numbers.column + k] += slope_of(free.numbers, point, k) * block_difference(
            transition_bar, free, point, layout, k, 0.5
        )
    if free.frequency.low < free.frequency.high:
        gradient[free.frequency.column] += (
            M_PI * free.harmonic * slope_of(free.frequency, point, 0)
            * block_difference(transition_bar, free, point, layout, count, M_PI / 2)
        )


cdef inline void find_gradient(
    double* gradient, double* bars, double* transition_bar, Trial trial, const double* point,
    index member, const Layout* layout,
) noexcept nogil:
    """Find the gradient from the adjoint's bars, which are used up."""
    cdef index i, d = layout.d
    cdef const double* discount_bar = bars + layout.p * layout.p + 2 * d * d + d
    cdef Bounded number
    add_stationary_bars(bars + layout.p * layout.p, transition_bar, trial, layout)
    memset(gradient, 0, layout.size * sizeof(double))
    for i in range(layout.n_places):
        gradient[layout.sources[i]] += bars[layout.places[i]]
    entries_adjoint(gradient, point, layout.factors, member, layout.scratch)
    for i in range(layout.n_discounts):
        number = layout.discounts[i].number
        if number.low < number.high:
            gradient[number.column] = (
                discount_bar[place_of(layout, point, i)] * slope_of(number, point, 0)
                / value_of(number, point, 0)
            )
    if layout.continuous.n_blocks and layout.n_blocks:
        add_rates_adjoint(
            square_of(transition_bar, layout), discount_bar + d, layout.continuous, trial.lane,
            square_of(trial.transition, layout),
        )
    for i in range(layout.n_blocks):
        add_block_gradient(gradient, transition_bar, layout.blocks[i], point, layout)

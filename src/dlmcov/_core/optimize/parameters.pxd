"""The map from a point of the search to a model's matrices and its prior, and its adjoint."""

from libc.math cimport M_PI
from libc.string cimport memset

from dlmcov._core.continuous.steps cimport add_rates_adjoint, find_rates
from dlmcov._core.models.transitions cimport COMPANION, Block, durbin_levinson, set_block
from dlmcov._core.optimize.entries cimport add_entry_gradient, set_entry
from dlmcov._core.optimize.factors cimport entries_adjoint, find_entries
from dlmcov._core.optimize.layout cimport *
from dlmcov._core.optimize.polynomials cimport add_arima_gradient, set_free_arima
from dlmcov._core.optimize.stationary cimport add_mean_bars, add_stationary_bars, set_stationary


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


cdef inline void set_trial(
    Trial trial, const double* point, index member, const Layout* layout
) noexcept nogil:
    cdef index i, layer, p = layout.p, d = layout.d
    cdef double* entries = layout.scratch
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
    for i in range(layout.n_entries):
        set_entry(trial, layout.entries[i], point, layout)
    for i in range(layout.n_arimas):
        set_free_arima(trial, &layout.arimas[i], point, layout)
    if layout.continuous.n_blocks and layout.n_blocks:
        find_rates(layout.continuous, trial.lane, square_of(trial.transition, layout))
    set_stationary(trial, layout)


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
    double* gradient, double* bars, double* transition_bar, double* entry_bars, Trial trial,
    const double* point, index member, const Layout* layout,
) noexcept nogil:
    """Find the gradient from the adjoint's bars, which are used up."""
    cdef index i, d = layout.d
    cdef const double* discount_bar = bars + layout.p * layout.p + 2 * d * d + d
    cdef Bounded number
    add_stationary_bars(bars + layout.p * layout.p, transition_bar, trial, layout)
    if layout.has_stationary_mean and transition_bar != NULL:
        add_mean_bars(
            <double*>NULL if entry_bars == NULL else entry_bars + layout.p * d, transition_bar,
            discount_bar - d, trial, layout,
        )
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
    for i in range(layout.n_entries):
        add_entry_gradient(gradient, transition_bar, entry_bars, layout.entries[i], point, layout)
    for i in range(layout.n_arimas):
        add_arima_gradient(gradient, transition_bar, entry_bars, &layout.arimas[i], point, layout)

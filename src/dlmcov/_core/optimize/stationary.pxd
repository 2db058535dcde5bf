"""The prior of a trial's stationary states, P = G P G' + Ω and m = c + G m, and its adjoint."""

from libc.string cimport memset

from dlmcov._core.continuous.steps cimport add_evolution_bars, set_evolution_over
from dlmcov._core.models.lyapunov cimport add_product, solve_lyapunov, sum_powers
from dlmcov._core.optimize.layout cimport *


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


cdef inline void solve_for_mean(
    const double* vector, const double* transition, const Layout* layout, bint transposed
) noexcept nogil:
    """layout.numbers = (I - G)⁻¹ v on the stationary states; or the same with G'."""
    cdef index i, n = layout.n_stationary
    for i in range(n):
        layout.numbers[i] = vector[layout.stationary[i]]
    take_stationary(layout.scratch, transition, layout, transposed)
    sum_powers(layout.numbers, layout.scratch, n, layout.scratch + n * n)


cdef inline void set_stationary(Trial trial, const Layout* layout) noexcept nogil:
    cdef index i, d = layout.d, n = layout.n_stationary
    cdef double* evolution = trial.evolution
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
    if layout.has_stationary_mean:
        solve_for_mean(trial.intercept, trial.transition, layout, False)
        for i in range(n):
            trial.first_mean[layout.stationary[i]] = layout.numbers[i]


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


cdef inline void add_mean_bars(
    double* intercept_bar, double* transition_bar, const double* mean_bar, Trial trial,
    const Layout* layout,
) noexcept nogil:
    """c̄ gains λ = (I - G')⁻¹ m̄, and Ḡ gains λ m'."""
    cdef index i, j
    solve_for_mean(mean_bar, trial.transition, layout, True)
    for i in range(layout.n_stationary):
        if intercept_bar != NULL:
            intercept_bar[layout.stationary[i]] += layout.numbers[i]
        for j in range(layout.n_stationary):
            transition_bar[layout.stationary[i] * layout.d + layout.stationary[j]] += (
                layout.numbers[i] * trial.first_mean[layout.stationary[j]]
            )

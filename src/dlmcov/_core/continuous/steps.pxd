"""A model in continuous time, over a step Δ (Harvey, 1989, chapter 9), and the adjoint of that.

The model's G and Ω are those of one unit. Over the step they become

    G^Δ          ∫ G^s C Ω C G'^s ds, from 0 to Δ

The diagonal C makes up for a state's decay, so that its own noise builds up its variance in Ω over
one unit. G is block diagonal, so each pair of blocks is done by itself.
"""

from libc.math cimport atan2, fabs, hypot, log, sqrt

from dlmcov._core.continuous.harmonics cimport *
from dlmcov._core.continuous.trends cimport *
from dlmcov._core.models.transitions cimport TREND

cdef extern from *:
    # δ^Δ stops here. The past is then forgotten, and a larger P would only cost digits.
    const double LEAST_DISCOUNT "1e-12"


cdef inline Complex eigenvalue_of(Square transition, const TimedBlock* a) noexcept nogil:
    """exp(-λ + iω)"""
    if transition.data == NULL:
        return Complex(1, 0)
    if a.kind == TREND:
        return Complex(entry(transition, a, 1, a, 1)[0], 0)
    return Complex(
        entry(transition, a, 0, a, 0)[0], entry(transition, a, 0, a, 1)[0] if a.order == 2 else 0
    )


cdef inline void find_rates(
    const Continuous* model, index series, Square transition
) noexcept nogil:
    """Set this series' `BlockRates` from the G of one unit."""
    cdef BlockRates* rates = <BlockRates*>at(model.rates, series, 0)
    cdef TimedBlock block
    cdef Integral variance
    cdef Complex z
    cdef double decay
    cdef index k
    for k in range(model.n_blocks):
        block = block_at(model, series, k)
        z = eigenvalue_of(transition, &block)
        decay = -log(max(hypot(z.re, z.im), 1e-300))
        decay *= fabs(decay) > 4e-16  # That is the rounding of a sine and a cosine.
        variance = integrate_decay(2 * decay, 1)
        rates[k] = BlockRates(
            decay, atan2(z.im, z.re), 1 / sqrt(variance.value.re),
            variance.slope.re / variance.value.re,
        )


cdef inline void add_rates_adjoint(
    Square transition_bar, const double* rate_bars, const Continuous* model, index series,
    Square transition,
) noexcept nogil:
    """Add to Ḡ what comes through the rates. `rate_bars` has each λ̄, and d further on each ω̄."""
    cdef TimedBlock block
    cdef Complex z, bar
    cdef double size
    cdef index k, corner
    for k in range(model.n_blocks):
        block = block_at(model, series, k)
        z, corner = eigenvalue_of(transition, &block), block.kind == TREND
        size = max(hypot(z.re, z.im), 1e-300)
        bar = Complex(-rate_bars[k] / size, rate_bars[transition.d + k] / size)
        bar = times(bar, scaled(1 / size, z))
        entry(transition_bar, &block, corner, &block, corner)[0] += bar.re
        if block.kind != TREND and block.order == 2:
            entry(transition_bar, &block, 0, &block, 1)[0] += bar.im


cdef inline void set_transition_over(
    Square out, const Continuous* model, index series, double step
) noexcept nogil:
    """The zeros are left alone."""
    cdef TimedBlock block
    cdef index k
    for k in range(model.n_blocks):
        block = block_at(model, series, k)
        if block.kind == TREND:
            set_trend_transition(out, &block, step)
        else:
            set_harmonic_transition(out, &block, step)


cdef inline void set_evolution_over(
    Square out, Square evolution, const Continuous* model, index series, double step
) noexcept nogil:
    """The zeros are left alone."""
    cdef TimedBlock a, b
    cdef index k
    for k in range(model.n_pairs):
        a = block_at(model, series, model.pairs[2 * k])
        b = block_at(model, series, model.pairs[2 * k + 1])
        if a.kind == TREND:
            set_trend_evolution(out, evolution, &a, &b, step)
        else:
            set_harmonic_evolution(out, evolution, &a, &b, step)


cdef inline void add_transition_bars(
    double* rate_bars, Square bar, const Continuous* model, index series, double step
) noexcept nogil:
    """`bar` is the gradient in the step's G. The `rate_bars` lie as far apart as its entries."""
    cdef double* decay_bar
    cdef TimedBlock block
    cdef index k
    for k in range(model.n_blocks):
        block, decay_bar = block_at(model, series, k), rate_bars + k * bar.width
        if block.kind == TREND:
            add_trend_transition_bars(decay_bar, bar, &block, step)
        else:
            add_harmonic_transition_bars(
                decay_bar, decay_bar + bar.d * bar.width, bar, &block, step
            )


cdef inline void add_evolution_bars(
    Square evolution_bar, double* rate_bars, Square bar, Square evolution, const Continuous* model,
    index series, double step,
) noexcept nogil:
    """`bar` is the gradient in the step's Ω, and `evolution_bar` gains that in the model's."""
    cdef double* targets[4]
    cdef TimedBlock a, b
    cdef index i, k
    for k in range(model.n_pairs):
        a = block_at(model, series, model.pairs[2 * k])
        b = block_at(model, series, model.pairs[2 * k + 1])
        for i in range(4):
            targets[i] = rate_bars + (i // 2 * bar.d + model.pairs[2 * k + i % 2]) * bar.width
        if a.kind == TREND:
            add_trend_evolution_bars(evolution_bar, targets, bar, evolution, &a, &b, step)
        else:
            add_harmonic_evolution_bars(evolution_bar, targets, bar, evolution, &a, &b, step)

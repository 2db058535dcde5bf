"""Levels, first-order autoregressions and harmonics over a step Δ, in closed form.

A block's states are one complex z = x_0 + i x_1, with dz = μ z dt + dW and μ = -λ - iω. A block of
one state has x_1 = 0 and ω = 0. Between two blocks, the noise's intensity is told by
α = E dW_a conj(dW_b) and β = E dW_a dW_b. Over the step these become

    α I(μ_a + conj(μ_b))          β I(μ_a + μ_b)
"""

from dlmcov._core.continuous.blocks cimport *
from dlmcov._core.continuous.exponentials cimport *


cdef struct Covariances:
    Complex alpha
    Complex beta


cdef inline Covariances read_pair(
    Square matrix, const TimedBlock* a, const TimedBlock* b
) noexcept nogil:
    cdef double x00 = entry(matrix, a, 0, b, 0)[0]
    cdef double x01 = entry(matrix, a, 0, b, 1)[0] if b.order == 2 else 0
    cdef double x10 = entry(matrix, a, 1, b, 0)[0] if a.order == 2 else 0
    cdef double x11 = entry(matrix, a, 1, b, 1)[0] if a.order + b.order == 4 else 0
    return Covariances(Complex(x00 + x11, x10 - x01), Complex(x00 - x11, x10 + x01))


cdef inline void write_pair(
    Square matrix, const TimedBlock* a, const TimedBlock* b, Complex alpha, Complex beta, bint adds
) noexcept nogil:
    cdef double half = 0.5 * a.rates.scale * b.rates.scale
    put_symmetric(matrix, a, 0, b, 0, half * (alpha.re + beta.re), adds)
    if b.order == 2:
        put_symmetric(matrix, a, 0, b, 1, half * (beta.im - alpha.im), adds)
    if a.order == 2:
        put_symmetric(matrix, a, 1, b, 0, half * (beta.im + alpha.im), adds)
    if a.order + b.order == 4:
        put_symmetric(matrix, a, 1, b, 1, half * (alpha.re - beta.re), adds)


cdef inline Integral integrate_pair(
    const TimedBlock* a, const TimedBlock* b, double sign, double step
) noexcept nogil:
    """The sign is -1 for α, and 1 for β."""
    return integrate(
        Complex(-a.rates.decay - b.rates.decay, -a.rates.frequency - sign * b.rates.frequency), step
    )


cdef inline void set_harmonic_transition(
    Square transition, const TimedBlock* a, double step
) noexcept nogil:
    cdef Complex z = exponential(a.rates.decay, a.rates.frequency, step)
    entry(transition, a, 0, a, 0)[0] = z.re
    if a.order == 2:
        entry(transition, a, 1, a, 1)[0] = z.re
        entry(transition, a, 0, a, 1)[0], entry(transition, a, 1, a, 0)[0] = -z.im, z.im


cdef inline void set_harmonic_evolution(
    Square out, Square evolution, const TimedBlock* a, const TimedBlock* b, double step
) noexcept nogil:
    cdef Covariances given = read_pair(evolution, a, b)
    cdef Complex alpha = integrate_pair(a, b, -1, step).value, beta = alpha
    if b.order == 2 and (given.beta.re or given.beta.im):  # It is zero if both states are alike.
        beta = integrate_pair(a, b, 1, step).value
    write_pair(out, a, b, times(given.alpha, alpha), times(given.beta, beta), False)


cdef inline void add_harmonic_transition_bars(
    double* decay_bar, double* frequency_bar, Square bar, const TimedBlock* a, double step
) noexcept nogil:
    cdef Complex z = exponential(a.rates.decay, a.rates.frequency, step)
    cdef Complex change = times(conjugate(read_pair(bar, a, a).alpha), scaled(step, z))
    decay_bar[0] -= change.re
    frequency_bar[0] += change.im


cdef inline void add_harmonic_evolution_bars(
    Square evolution_bar, double** rate_bars, Square bar, Square evolution, const TimedBlock* a,
    const TimedBlock* b, double step,
) noexcept nogil:
    """`rate_bars` points to those of λ_a, λ_b, ω_a and ω_b."""
    cdef Covariances given = read_pair(evolution, a, b), bars = read_pair(bar, a, b)
    cdef Integral first = integrate_pair(a, b, -1, step)
    cdef Integral second = integrate_pair(a, b, 1, step) if b.order == 2 else first
    cdef double weight = 0.5 * pair_weight(a, b) * a.rates.scale * b.rates.scale
    cdef Complex u = scaled(weight, times(conjugate(bars.alpha), given.alpha))
    cdef Complex v = scaled(weight, times(conjugate(bars.beta), given.beta))
    cdef double value = times(u, first.value).re + times(v, second.value).re
    write_pair(
        evolution_bar, a, b, times(bars.alpha, conjugate(first.value)),
        times(bars.beta, conjugate(second.value)), True,
    )
    u, v = times(u, first.slope), times(v, second.slope)
    rate_bars[0][0] += value * a.rates.scale_slope - u.re - v.re
    rate_bars[1][0] += value * b.rates.scale_slope - u.re - v.re
    rate_bars[2][0] += v.im + u.im
    rate_bars[3][0] += v.im - u.im

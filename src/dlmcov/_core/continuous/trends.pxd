"""Polynomial trends over a step Δ.

The entries of G^s are a few *basis* functions of s. Without damping, entry (i, i + k) is the
binomial coefficient C(s, k). A level and a slope with the damping φ have 1, (1 - φ^s) / (1 - φ) and
φ^s. The covariance over the step needs the *moments* ∫ f_m(s) f_n(s) ds of two blocks' bases. They
come from Gauss-Legendre quadrature, as their closed forms cancel where φ is near 1.
"""

from libc.string cimport memset

from dlmcov._core.continuous.blocks cimport *
from dlmcov._core.continuous.exponentials cimport *

cdef enum:
    MAX_TREND_ORDER = 6  # Six nodes integrate its polynomials exactly.


cdef struct Basis:
    double values[MAX_TREND_ORDER]
    double slopes[MAX_TREND_ORDER]  # in λ, for order 2


cdef struct Moments:
    double values[MAX_TREND_ORDER][MAX_TREND_ORDER]
    double slopes[2][3][3]  # in λ_a and in λ_b


cdef inline index basis_of(const TimedBlock* a, index i, index k) noexcept nogil:
    """Which function entry (i, k) of G^s is."""
    return 2 if a.order == 2 and i == 1 else k - i


cdef inline void find_basis(
    Basis* basis, const TimedBlock* a, Integral unit, double s
) noexcept nogil:
    """`unit` is the block's I(-λ) over one unit."""
    cdef Integral so_far
    cdef index k
    basis.values[0], basis.slopes[0] = 1, 0
    for k in range(1, a.order):
        basis.values[k] = basis.values[k - 1] * (s - (k - 1)) / k
    if a.order == 2:
        so_far = integrate_decay(a.rates.decay, s)
        basis.values[1] = so_far.value.re / unit.value.re
        basis.slopes[1] = (basis.values[1] * unit.slope.re - so_far.slope.re) / unit.value.re
        basis.values[2] = 1 - a.rates.decay * so_far.value.re
        if basis.values[2] < 0.1:
            basis.values[2] = exponential(a.rates.decay, 0, s).re
        basis.slopes[2] = -s * basis.values[2]


cdef inline void add_node(
    Moments* moments, const Basis* f, const Basis* g, double weight, index order, bint slopes
) noexcept nogil:
    cdef index m, n
    for m in range(max(order, <index>3)):
        for n in range(max(order, <index>3)):
            moments.values[m][n] += weight * f.values[m] * g.values[n]
            if slopes:
                moments.slopes[0][m][n] += weight * f.slopes[m] * g.values[n]
                moments.slopes[1][m][n] += weight * f.values[m] * g.slopes[n]


cdef inline void find_moments(
    Moments* moments, const TimedBlock* a, const TimedBlock* b, double step, bint slopes
) noexcept nogil:
    """A panel spans one decay of the integrand, or a quarter of the time so far if that is more."""
    cdef double[3] nodes = [0.2386191860831969, 0.6612093864662645, 0.9324695142031521]
    cdef double[3] weights = [0.4679139345726910, 0.3607615730481386, 0.1713244923791704]
    cdef double s, half, start = 0, decay = 2 * max(a.rates.decay, b.rates.decay)
    cdef index k, m, n
    cdef Basis f, g
    if a.order == 2 and decay == 0:  # The basis is 1, s and 1.
        for m in range(3):
            for n in range(3):
                k = m % 2 + n % 2
                moments.values[m][n] = step * (step if k else 1) * (step if k > 1 else 1) / (k + 1)
        return
    cdef Integral unit_a = integrate_decay(a.rates.decay, 1)
    cdef Integral unit_b = integrate_decay(b.rates.decay, 1)
    memset(moments, 0, sizeof(Moments))
    while start < step:
        half = 0.5 * (min(max(1 / decay, start / 4), step - start) if decay > 0 else step)
        for k in range(6):
            s = start + half * (1 + (nodes[k] if k < 3 else -nodes[k - 3]))
            find_basis(&f, a, unit_a, s)
            if b.rates.decay != a.rates.decay:
                find_basis(&g, b, unit_b, s)
            add_node(
                moments, &f, &f if b.rates.decay == a.rates.decay else &g, half * weights[k % 3],
                a.order, slopes,
            )
        start = step if 2 * half == step - start else start + 2 * half


cdef inline double noise_scale(const TimedBlock* a, index k) noexcept nogil:
    """Only the slope decays."""
    return a.rates.scale if k == 1 else 1


cdef inline void set_trend_transition(
    Square transition, const TimedBlock* a, double step
) noexcept nogil:
    cdef index i, k
    cdef Basis basis
    find_basis(&basis, a, integrate_decay(a.rates.decay, 1), step)
    for i in range(a.order):
        for k in range(i, a.order):
            entry(transition, a, i, a, k)[0] = basis.values[basis_of(a, i, k)]


cdef inline void set_trend_evolution(
    Square out, Square evolution, const TimedBlock* a, const TimedBlock* b, double step
) noexcept nogil:
    cdef index i, j, k, n
    cdef double total
    cdef Moments moments
    find_moments(&moments, a, b, step, False)
    for i in range(a.order):
        for j in range(a.order):
            total = 0
            for k in range(i, a.order):
                for n in range(j, a.order):
                    total += (
                        entry(evolution, a, k, b, n)[0] * noise_scale(a, k) * noise_scale(b, n)
                        * moments.values[basis_of(a, i, k)][basis_of(b, j, n)]
                    )
            put_symmetric(out, a, i, b, j, total, False)


cdef inline void add_trend_transition_bars(
    double* decay_bar, Square bar, const TimedBlock* a, double step
) noexcept nogil:
    cdef Basis basis
    if a.order == 2:
        find_basis(&basis, a, integrate_decay(a.rates.decay, 1), step)
        decay_bar[0] += entry(bar, a, 0, a, 1)[0] * basis.slopes[1]
        decay_bar[0] += entry(bar, a, 1, a, 1)[0] * basis.slopes[2]


cdef inline void add_trend_evolution_bars(
    Square evolution_bar, double** rate_bars, Square bar, Square evolution, const TimedBlock* a,
    const TimedBlock* b, double step,
) noexcept nogil:
    """`rate_bars` points to those of λ_a and λ_b."""
    cdef bint is_damped = a.rates.decay + b.rates.decay > 0
    cdef double total, weight, given, scale
    cdef index i, j, k, n, f, g
    cdef Moments moments
    find_moments(&moments, a, b, step, is_damped)
    for k in range(a.order):
        for n in range(a.order):
            total, scale = 0, noise_scale(a, k) * noise_scale(b, n)
            given = pair_weight(a, b) * entry(evolution, a, k, b, n)[0]
            for i in range(k + 1):
                for j in range(n + 1):
                    f, g = basis_of(a, i, k), basis_of(b, j, n)
                    weight = scale * entry(bar, a, i, b, j)[0]
                    total += weight * moments.values[f][g]
                    if is_damped:
                        rate_bars[0][0] += given * weight * moments.slopes[0][f][g]
                        rate_bars[1][0] += given * weight * moments.slopes[1][f][g]
            put_symmetric(evolution_bar, a, k, b, n, total, True)
            rate_bars[0][0] += given * total * a.rates.scale_slope * (k == 1)
            rate_bars[1][0] += given * total * b.rates.scale_slope * (n == 1)

"""The integral I(μ) = ∫ exp(μ s) ds from 0 to Δ, for a complex μ, and its derivative in μ."""

from libc.math cimport cos, exp, expm1, fabs, sin


cdef struct Complex:
    double re
    double im


cdef struct Integral:
    Complex value
    Complex slope


cdef inline Complex times(Complex a, Complex b) noexcept nogil:
    return Complex(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


cdef inline Complex conjugate(Complex a) noexcept nogil:
    return Complex(a.re, -a.im)


cdef inline Complex scaled(double factor, Complex a) noexcept nogil:
    return Complex(factor * a.re, factor * a.im)


cdef inline Complex exponential(double decay, double frequency, double step) noexcept nogil:
    """exp((-λ - iω) Δ)"""
    cdef double size = exp(-decay * step) if decay else 1
    if frequency == 0:
        return Complex(size, 0)
    return Complex(size * cos(frequency * step), -size * sin(frequency * step))


cdef inline Complex horner(Complex x, Complex total, double coefficient) noexcept nogil:
    total = times(x, total)
    return Complex(total.re + coefficient, total.im)


cdef inline Integral integrate(Complex rate, double step) noexcept nogil:
    """I = (exp(μ Δ) - 1) / μ and I' = (Δ exp(μ Δ) - I) / μ, or near zero their Taylor series."""
    cdef Complex x = scaled(step, rate), value, slope, inverse, change
    cdef double growth, sine = 0, cosine = 1
    if x.re == 0 and x.im == 0:
        return Integral(Complex(step, 0), Complex(0.5 * step * step, 0))
    if fabs(x.re) + fabs(x.im) < 1e-3:
        value = horner(x, horner(x, Complex(1.0 / 120, 0), 1.0 / 24), 1.0 / 6)
        slope = horner(x, horner(x, Complex(1.0 / 144, 0), 1.0 / 30), 1.0 / 8)
        return Integral(
            scaled(step, horner(x, horner(x, value, 0.5), 1)),
            scaled(step * step, horner(x, horner(x, slope, 1.0 / 3), 0.5)),
        )
    growth = expm1(x.re)
    if x.im != 0:  # In half angles, exp(x) - 1 loses no digits.
        sine, cosine = sin(0.5 * x.im), cos(0.5 * x.im)
    change = Complex(growth - 2 * sine * sine * (1 + growth), 2 * sine * cosine * (1 + growth))
    inverse = scaled(1 / (rate.re * rate.re + rate.im * rate.im), conjugate(rate))
    value = times(change, inverse)
    slope = Complex(step * (1 + change.re) - value.re, step * change.im - value.im)
    return Integral(value, times(slope, inverse))


cdef inline Integral integrate_decay(double decay, double step) noexcept nogil:
    return integrate(Complex(-decay, 0), step)

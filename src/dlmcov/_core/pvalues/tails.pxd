"""The upper tail of q F(q, k) for a small whole q, several times quicker than a general routine.

With a = k / 2 and x = k / (k + δ), the tail is the incomplete beta function I_x(a, q / 2), and

    I_x(a, b + 1) = I_x(a, b) + x^a (1 - x)^b / (b B(a, b))

An even q starts from I_x(a, 0) = 0. An odd one starts from I_x(a, 1/2), which is the integral of
exp(-T z) (2 sinh(z / 2))^(-1/2) from z = -log x on, with T = a - 1/4, over that from zero. The
sinh's series makes both sums of incomplete gamma functions (DiDonato and Morris, 1992, section 4).
"""

from libc.math cimport M_PI, erfc, exp, log1p, sqrt

cdef enum:
    MOST_ENTRIES = 40
    N_TERMS = 9


cdef inline bint is_quick(double score, double q, double dof) noexcept nogil:
    """Whether the series converge to twelve digits, and no term underflows."""
    if not (q <= MOST_ENTRIES and score < 1000 and dof > 0):
        return False
    return <int>q % 2 == 0 or (dof > 24 and score < dof)


cdef inline double odd_start(double* term, double a, double z, double u) noexcept nogil:
    """Return I_x(a, 1/2), and set the first term. z = -log x, and u = T z."""
    # These are the coefficients of z^(2 n) in (sinh(z / 2) / (z / 2))^(-1/2).
    cdef double[N_TERMS] series = [
        1, -0.020833333333333333, 0.000390625, -7.8796709656084656e-6,
        1.6967665791721781e-7, -3.8050641917219066e-9, 8.7483775963154073e-11,
        -2.0445233594119738e-12, 4.8333517979677044e-14,
    ]
    cdef double inverse = 1 / (a - 0.25), root = sqrt(u), order = 0.5
    cdef double density = exp(-u) * root / sqrt(M_PI), power = density
    cdef double upper = erfc(root), whole = 1, top = upper, bottom = 1
    cdef int n
    for n in range(1, N_TERMS):  # Γ(s + 1, u) = s Γ(s, u) + u^s exp(-u), twice.
        upper = ((order + 1) * (order * upper + power) + power * u) * inverse * inverse
        whole *= order * (order + 1) * inverse * inverse
        power, order = power * z * z, order + 2
        top, bottom = top + series[n] * upper, bottom + series[n] * whole
        if series[n] * series[n] * upper * upper < 1e-26 * top * top:
            break
    term[0] = 2 * density / bottom
    return top / bottom


cdef inline double f_tail(double score, double q, double dof) noexcept nogil:
    """The arguments must be `is_quick`. An infinite k gives the tail of χ²(q)."""
    cdef double a = 0.5 * min(dof, 1e100), ratio = 0.5 * score / a, z = log1p(ratio)
    cdef double rest = ratio / (1 + ratio), b = 0, total = 0, term
    if <int>q % 2:
        b, total = 0.5, odd_start(&term, a, z, (a - 0.25) * z)
        if q > 1 and z > 0:
            term *= sqrt(rest / z) * exp(-0.25 * z)
    else:
        term = exp(-a * z)
    while 2 * b < q:
        total, b = total + term, b + 1
        if 2 * b < q:
            term *= rest * (a + b - 1) / b
    return min(total, 1.0)

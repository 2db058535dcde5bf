"""Symmetric square roots with one matrix in each SIMD lane: in closed form for p <= 4.

For p = 2 the polar factor of linalg/single/sqrtm.pxd is a plane rotation. For p = 3 or 4, let i_k
be the elementary symmetric functions of the eigenvalues of X = A^(1/2), and I_k those of A. By the
Cayley-Hamilton theorem, with s = i_3 / i_1,

    i_1 X⁻¹ = I + (i_4 / s) A⁻¹ + (i_2 - s - i_4 / s) (A + s I)⁻¹

and the i_k solve i_1² = I_1 + 2 i_2, i_2² = I_2 + 2 i_1 i_3 - 2 i_4, i_3² = I_3 + 2 i_2 i_4 and
i_4² = I_4. All three terms are positive definite, so nothing cancels, whatever the units.
"""

from dlmcov._core.linalg.batched.dense cimport apply, copy
from dlmcov._core.linalg.batched.householder cimport reflected_inverse_root
from dlmcov._core.linalg.batched.triangular cimport (
    MAX_CLOSED, colour, factor_rows, inverse_trace, solve
)
from dlmcov._core.base.simd cimport *
from dlmcov._core.sqrtm.nodes cimport middle_nodes

cdef extern from *:
    const double LARGEST "1e60"  # these formulas take a variance to its fourth power


cdef struct InverseRoot:
    # A^(-1/2) = direct I + plain A⁻¹ + shifted (A + s I)⁻¹
    lane_t direct
    lane_t plain
    lane_t shifted
    lane_t shifted_root[MAX_CLOSED * (MAX_CLOSED + 1)]


cdef inline void find_inverse_root(
    InverseRoot* out, const lane_t* a, const lane_t* root, index p
) noexcept nogil:
    """p is 3 or 4. The invariants are those of A scaled to a trace of 1."""
    cdef lane_t shifted[MAX_CLOSED * MAX_CLOSED]
    cdef lane_t trace = a[0], second = splat(0), volume = splat(1), third, i2, i4
    cdef lane_t unit, square_unit, squares, inverse, step, first_squared, third_squared, shift
    cdef index i, j, _iteration
    for i in range(1, p):
        trace += a[i * p + i]
    unit = rsqrt(trace)
    square_unit = unit * unit
    for i in range(p):
        volume *= root[i * p + i] * unit
        for j in range(i):
            second += (a[i * p + i] * a[j * p + j] - a[j * p + i] * a[j * p + i])
    second *= square_unit * square_unit
    i4 = volume if p == 4 else splat(0)
    third = volume * volume * (inverse_trace(root, p) * trace if p == 4 else splat(1))

    # Newton's method for i_2. The equation is convex, and the start is above its solution.
    i2 = second * rsqrt(second * (1.0 / 6 if p == 4 else 1.0 / 3))
    for _iteration in range(12):
        first_squared, third_squared = 1.0 + 2.0 * i2, third + 2.0 * i4 * i2
        squares = first_squared * third_squared
        inverse = rsqrt(squares)
        step = (0.5 * (i2 * i2 - second) + i4 - squares * inverse) * reciprocal(
            i2 - (third_squared + i4 * first_squared) * inverse
        )
        i2 -= step
        if all_below(step, 1e-8 * i2):
            break

    first_squared, third_squared = 1.0 + 2.0 * i2, third + 2.0 * i4 * i2
    inverse = rsqrt(first_squared * third_squared)
    shift = third_squared * inverse
    out.direct = rsqrt(first_squared) * unit
    out.plain = i4 * first_squared * inverse
    out.shifted = (i2 - shift - out.plain) * out.direct * trace
    out.plain *= out.direct * trace
    for i in range(p):
        for j in range(i, p):
            shifted[i * p + j] = a[i * p + j] + shift * trace if i == j else a[i * p + j]
    factor_rows(out.shifted_root, shifted, p)


cdef inline void apply_inverse_root(
    lane_t* x, const InverseRoot* inverse_root, const lane_t* root, index p
) noexcept nogil:
    cdef lane_t plain[MAX_CLOSED]
    cdef lane_t shifted[MAX_CLOSED]
    cdef index i
    for i in range(p):
        plain[i] = shifted[i] = x[i]
    solve(shifted, inverse_root.shifted_root, p)
    solve(plain, root, p)
    for i in range(p):
        x[i] = inverse_root.direct * x[i] + inverse_root.shifted * shifted[i]
        if p == 4:
            x[i] += inverse_root.plain * plain[i]


cdef inline void apply_root(
    lane_t* x, const lane_t* a, const lane_t* root, index p, bint inverse
) noexcept nogil:
    cdef InverseRoot inverse_root
    cdef lane_t found[MAX_LANE_SERIES]
    cdef lane_t sine
    if p == 2:  # This sets x = W x or W'x.
        sine = root[7] if inverse else -root[7]
        x[0], x[1] = root[6] * x[0] - sine * x[1], sine * x[0] + root[6] * x[1]
    if inverse == (p > 2):
        colour(x, root, p)
    if p <= 2:
        return
    copy(found, x, p)
    if p <= MAX_CLOSED:
        find_inverse_root(&inverse_root, a, root, p)
        apply_inverse_root(found, &inverse_root, root, p)
    else:
        reflected_inverse_root(found, a, root[p * (p + 1)], p)
    apply(x, <const lane_t*>NULL if inverse else a, found, p, p)


cdef inline unrolled apply_any_root(
    lane_t* x, const lane_t* a, const lane_t* root, index p, bint inverse
) noexcept nogil:
    if p == 1:
        apply_root(x, a, root, 1, inverse)
    elif p == 2 or LANES == 1:
        apply_root(x, a, root, 2, inverse)
    elif p == 3:
        apply_root(x, a, root, 3, inverse)
    elif p == 4:
        apply_root(x, a, root, 4, inverse)
    elif p > MAX_CLOSED:
        apply_root(x, a, root, p, inverse)


cdef inline bint root_action(
    lane_t* x, const lane_t* a, const lane_t* root, index p, bint inverse, bint _lapack_only,
    lane_t* _scratch,
) noexcept nogil:
    if is_literal(p):
        apply_root(x, a, root, p, inverse)
    else:
        apply_any_root(x, a, root, p, inverse)
    return True


cdef inline bint polar_rotation(
    lane_t* out, const lane_t* a, const lane_t* root, index p, lane_t* _scratch
) noexcept nogil:
    """out = U A^(-1/2)"""
    cdef index i
    for i in range(p * p):
        out[i] = splat(i % (p + 1) == 0)
    for i in range(p):
        apply_any_root(out + i * p, a, root, p, True)
    return True


cdef inline bint paired_root_actions(
    lane_t* _z, lane_t* _u, const lane_t* _q, const lane_t* _q_root, const lane_t* _s,
    const lane_t* _s_root, index _n, lane_t* _scratch,
) noexcept nogil:
    """The lanes are full already, so there is nothing to gain."""
    return False


cdef inline bint in_range(const lane_t* a, const lane_t* root, index p) noexcept nogil:
    """Whether A is clearly regular, and its scale keeps these formulas within a double's range."""
    cdef lane_t trace = splat(1), inverses = splat(1)
    cdef index i
    for i in range(p):
        trace += a[i * p + i]
        inverses += root[p * p + i] * root[p * p + i]
    return all_below(trace * inverses, splat(LARGEST)) & (
        all_below(middle_nodes.lowest * root[p * (p + 1)], splat(1)) if p > MAX_CLOSED
        else p == 1 or all_below(dependence(a, root, p), splat(1e12))
    )


cdef inline lane_t dependence(const lane_t* a, const lane_t* root, index p) noexcept nogil:
    """Large if one series is nearly a combination of the others, whatever their units."""
    cdef lane_t total = splat(1)
    cdef index i
    for i in range(1, p):
        total += a[i * p + i] * (root[p * p + i] * root[p * p + i])
    return total

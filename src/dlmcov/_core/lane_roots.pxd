"""Symmetric square roots for p <= 4 in closed form, one matrix in each SIMD lane.

For p = 2 the polar factor of roots.pxd is a plane rotation. For p = 3 or 4, let i_k be the
elementary symmetric functions of the eigenvalues of X = A^(1/2), and I_k those of A. By the
Cayley-Hamilton theorem, with s = i_3 / i_1,

    i_1 X⁻¹ = I + (i_4 / s) A⁻¹ + (i_2 - s - i_4 / s) (A + s I)⁻¹

and the i_k solve i_1² = I_1 + 2 i_2, i_2² = I_2 + 2 i_1 i_3 - 2 i_4, i_3² = I_3 + 2 i_2 i_4 and
i_4² = I_4. All three terms are positive definite, so nothing cancels, whatever the units.
"""

from dlmcov._core.lane_algebra cimport (
    LaneRoot,
    lane_back_solve,
    lane_cholesky,
    lane_dot,
    lane_whiten,
)
from dlmcov._core.records cimport MAX_LANE_SERIES, index
from dlmcov._core.simd cimport all_below, lane_t, reciprocal, rsqrt, splat

cdef extern from *:
    """
    #define MAX_PIVOT_RANGE 1e60
    """
    const double MAX_PIVOT_RANGE


cdef struct InverseRoot:
    # A^(-1/2) = direct I + plain A⁻¹ + shifted (A + s I)⁻¹
    lane_t direct
    lane_t plain
    lane_t shifted
    LaneRoot shifted_root


cdef inline lane_t inverse_trace(const LaneRoot* root, index p) noexcept nogil:
    """tr A⁻¹, the sum of the squares of U⁻¹."""
    cdef lane_t row[MAX_LANE_SERIES]
    cdef lane_t total = splat(0)
    cdef index i, j, k
    for i in range(p):
        for j in range(i, p):
            row[j] = splat(i == j)
            for k in range(i, j):
                row[j] -= row[k] * root.upper[k * p + j]
            row[j] *= root.inverse_pivots[j]
            total += row[j] * row[j]
    return total


cdef inline void find_inverse_root(
    InverseRoot* out, const lane_t* a, const LaneRoot* root, index p
) noexcept nogil:
    """For p = 3 or 4. The invariants are those of A scaled to a trace of 1."""
    cdef lane_t shifted[MAX_LANE_SERIES * MAX_LANE_SERIES]
    cdef lane_t trace = a[0], second = splat(0), volume = splat(1), third, i2, i4
    cdef lane_t unit, square_unit, squares, inverse, step, first_squared, third_squared, shift
    cdef index i, j, _iteration
    for i in range(1, p):
        trace += a[i * p + i]
    unit = rsqrt(trace)
    square_unit = unit * unit
    for i in range(p):
        volume *= root.upper[i * p + i] * unit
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
    lane_cholesky(&out.shifted_root, shifted, p)


cdef inline void apply_inverse_root(
    lane_t* x, const InverseRoot* inverse_root, const LaneRoot* root, index p
) noexcept nogil:
    cdef lane_t plain[MAX_LANE_SERIES]
    cdef lane_t shifted[MAX_LANE_SERIES]
    cdef index i
    for i in range(p):
        plain[i] = shifted[i] = x[i]
    lane_whiten(shifted, &inverse_root.shifted_root, p, 1)
    lane_back_solve(shifted, &inverse_root.shifted_root, p)
    lane_whiten(plain, root, p, 1)
    lane_back_solve(plain, root, p)
    for i in range(p):
        x[i] = inverse_root.direct * x[i] + inverse_root.shifted * shifted[i]
        if p == 4:
            x[i] += inverse_root.plain * plain[i]


cdef inline void lane_turn(lane_t* x, const LaneRoot* root, bint transposed) noexcept nogil:
    """x = W x or W'x, for p = 2."""
    cdef lane_t sine = -root.sine if transposed else root.sine
    x[0], x[1] = root.cosine * x[0] - sine * x[1], sine * x[0] + root.cosine * x[1]


cdef inline void lane_colour(lane_t* x, const LaneRoot* root, index p) noexcept nogil:
    """x = U'x"""
    cdef index i, j
    for j in range(p - 1, -1, -1):
        x[j] *= root.upper[j * p + j]
        for i in range(j):
            x[j] += root.upper[i * p + j] * x[i]


cdef inline void lane_root_action(
    lane_t* x, const lane_t* a, const LaneRoot* root, index p, bint inverse
) noexcept nogil:
    """x = A^(1/2) x or, if `inverse`, x = A^(-1/2) U'x; as `root_action` in roots.pxd."""
    cdef InverseRoot inverse_root
    cdef lane_t found[MAX_LANE_SERIES]
    cdef index i
    if p <= 2:
        if p == 2:
            lane_turn(x, root, not inverse)
        if not inverse:
            lane_colour(x, root, p)
        return
    find_inverse_root(&inverse_root, a, root, p)
    if inverse:
        lane_colour(x, root, p)
    apply_inverse_root(x, &inverse_root, root, p)
    if not inverse:
        for i in range(p):
            found[i] = x[i]
        for i in range(p):
            x[i] = lane_dot(a + i * p, found, p)


cdef inline lane_t pivot_range(const lane_t* a, const LaneRoot* root, index p) noexcept nogil:
    """Large if A's scale or conditioning would take these formulas out of a double's range."""
    cdef lane_t trace = a[0], inverses = root.inverse_pivots[0] * root.inverse_pivots[0]
    cdef index i
    for i in range(1, p):
        trace += a[i * p + i]
        inverses += root.inverse_pivots[i] * root.inverse_pivots[i]
    return (trace + 1.0) * (inverses + 1.0)

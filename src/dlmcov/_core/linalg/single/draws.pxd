"""Random draws from a NumPy bit generator."""

from libc.stdint cimport intptr_t, uint32_t, uint64_t

from dlmcov._core.base.simd cimport *
from dlmcov._core.linalg.single.dense cimport add_scaled
from dlmcov._core.linalg.single.triangular cimport cholesky, square, whiten

cdef extern from "numpy/random/distributions.h" nogil:
    ctypedef struct bitgen_t:
        void* state
        uint64_t (*next_uint64)(void* state) noexcept nogil
        double (*next_double)(void* state) noexcept nogil

    double random_standard_normal(bitgen_t* generator)
    void random_standard_normal_fill(bitgen_t* generator, intptr_t count, double* out)
    double random_chisquare(bitgen_t* generator, double dof)


cdef inline void fill_normals(double* out, index count, bitgen_t* generator) noexcept nogil:
    """Box and Muller's transform in SIMD lanes, which is quicker than the ziggurat.

    The count is rounded up to a multiple of 16, so the draws do not depend on the lanes' width.
    """
    cdef index i, k, half = (count + 15) // 16 * 8
    cdef uint64_t bits
    cdef lane_t squared, radius, angle, sine, cosine
    for i in range(half):
        out[i] = generator.next_double(generator.state)
    for i in range(half, 2 * half, 2):  # The tails depend on the radius; an angle needs 32 bits.
        bits = generator.next_uint64(generator.state)
        out[i], out[i + 1] = <uint32_t>bits, <uint32_t>(bits >> 32)
    for i in range(half // LANES):
        squared = 1e-300 - 2.0 * lane_log(1.0 - lane_load(out + i * LANES))
        radius = squared * rsqrt(squared)
        # This is half the angle.
        angle = (M_PI / 2.0**32) * lane_load(out + half + i * LANES) - M_PI / 2
        squared, sine, cosine = angle * angle, splat(1), splat(1)
        for k in range(10, 0, -1):  # Taylor's series, exact to rounding within ±π/2
            sine = 1.0 - (squared * (1.0 / (2 * k * (2 * k + 1)))) * sine
            cosine = 1.0 - (squared * (1.0 / (2 * k * (2 * k - 1)))) * cosine
        sine *= angle
        lane_store(out + i * LANES, radius * (cosine * cosine - sine * sine))
        lane_store(out + half + i * LANES, radius * 2.0 * sine * cosine)


cdef inline void add_noise(
    double* x, const double* root, index n, bitgen_t* generator
) noexcept nogil:
    """x += a draw from N(0, U'U); NULL stands for zero."""
    cdef index i
    if root == NULL:
        return
    for i in range(n):
        if root[i * n + i] != 0:
            add_scaled(x + i, random_standard_normal(generator), root + i * n + i, n - i)


cdef inline index draw_inverse_wishart(
    double* out, const double* scale, double dof, index n, bitgen_t* generator, double* scratch
) noexcept nogil:
    """Bartlett's draw, with `dof` as in SciPy. Return a zero pivot of the scale, or -1.

    With A A' ~ Wishart(dof, I) and scale = U'U, the draw is (A⁻¹U)'(A⁻¹U). Scratch: 2 n².
    """
    cdef double* bartlett = scratch  # A'
    cdef double* factor = scratch + n * n
    cdef index i, defect = cholesky(factor, scale, n)
    if defect >= 0:
        return defect
    for i in range(n):
        bartlett[i * n + i] = sqrt(random_chisquare(generator, dof - i))
        random_standard_normal_fill(generator, n - i - 1, bartlett + i * n + i + 1)
    whiten(factor, bartlett, n, n)
    square(out, factor, n)
    return -1

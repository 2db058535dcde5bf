"""Random draws from a NumPy bit generator."""

from libc.math cimport sqrt
from libc.stdint cimport intptr_t

from dlmcov._core.dense cimport add_scaled
from dlmcov._core.records cimport index
from dlmcov._core.triangular cimport cholesky, square, whiten

cdef extern from "numpy/random/distributions.h" nogil:
    ctypedef struct bitgen_t:
        pass

    double random_standard_normal(bitgen_t* generator)
    void random_standard_normal_fill(bitgen_t* generator, intptr_t count, double* out)
    double random_chisquare(bitgen_t* generator, double dof)


cdef inline void add_noise(double* x, const double* root, index n, bitgen_t* generator) noexcept nogil:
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

"""Every call to BLAS and LAPACK, by value and for row-major arrays.

Fortran reads a row-major matrix as its transpose; only this file knows. LAPACK promises nothing
for NaN or infinity, and may stop the program, so they fail here instead.
"""

from libc.math cimport isfinite
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dgesvj, dpotrf, dsyevr

from dlmcov._core.base.records cimport index
from lapack_integer cimport lapack_int


cdef inline void gemm(
    double* c, index c_stride, double keep, double scale, const double* a, index a_stride,
    bint transpose_a, const double* b, index b_stride, bint transpose_b, index rows, index inner,
    index columns,
) noexcept nogil:
    """C = keep C + scale op(A) op(B), where op(A) is (rows, inner)."""
    cdef lapack_int m = columns, n = rows, k = inner, lda = a_stride, ldb = b_stride, ldc = c_stride
    cdef char op_a = b"T" if transpose_a else b"N"
    cdef char op_b = b"T" if transpose_b else b"N"
    dgemm(&op_b, &op_a, &m, &n, &k, &scale, <double*>b, &ldb, <double*>a, &lda, &keep, c, &ldc)


cdef inline bint is_finite(const double* a, index size) noexcept nogil:
    cdef index i
    for i in range(size * size):
        if not isfinite(a[i]):
            return False
    return True


cdef inline index potrf(double* a, index size) noexcept nogil:
    """Overwrite the upper triangle with U, where A = U'U. Return the failed pivot, or -1."""
    cdef lapack_int n = size, info = 0
    cdef index i
    dpotrf("L", &n, a, &n, &info)
    for i in range(size if info == 0 else 0):  # OpenBLAS lets a NaN pivot pass
        if not a[i * (size + 1)] > 0:
            return i
    return info - 1


cdef inline bint syevr(
    double* values, double* vectors, double* a, index size, double* scratch
) noexcept nogil:
    """A = V' diag(values) V, values ascending; A is destroyed. V may be NULL. Scratch: 38 size."""
    cdef lapack_int n = size, unused = 0, found = 0, info = 0
    cdef lapack_int n_doubles = 26 * size, n_integers = 10 * size
    cdef lapack_int* integers = <lapack_int*>(scratch + n_doubles)
    cdef double zero = 0
    cdef char job = b"N" if vectors == NULL else b"V"
    if not is_finite(a, size):
        return False
    dsyevr(
        &job, "A", "L", &n, a, &n, &zero, &zero, &unused, &unused, &zero, &found, values,
        &zero if vectors == NULL else vectors, &n, integers + n_integers, scratch, &n_doubles,
        integers, &n_integers, &info,
    )
    return info == 0


cdef inline bint gesvj(
    double* left, double* right, const double* a, index size, double* scratch
) noexcept nogil:
    """Jacobi's SVD, A = left' D right. Scratch: 3 size + 6.

    It is accurate however A's columns are scaled, but not its rows, so A is handed over as it is.
    """
    cdef lapack_int n = size, unused = 0, info = 0, n_doubles = 2 * size + 6
    cdef index i
    if not is_finite(a, size):
        return False
    for i in range(size * size):
        left[i] = a[i % size * size + i // size]
    dgesvj(
        "G", "U", "V", &n, &n, left, &n, scratch, &unused, right, &n, scratch + size, &n_doubles,
        &info,
    )
    return info == 0 and scratch[size + 1] == size  # A zero singular value gets no vector.

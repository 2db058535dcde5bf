"""The action of symmetric square roots on a vector.

With A = L L' and the polar decomposition L = A^(1/2) W, where W is orthogonal,
A^(-1/2) = W L⁻¹ and A^(1/2) = L W'. Unlike eigenvalues, that form stays accurate when the series
have very different units.
"""

from libc.math cimport sqrt

from dlmcov._core.dense cimport apply, apply_transposed, copy
from dlmcov._core.lapack cimport gesvj, syevr
from dlmcov._core.records cimport index
from dlmcov._core.shifted cimport LOWEST_EIGENVALUE, shifted_root_action
from dlmcov._core.simd cimport standalone


cdef inline void turn_pair(double* x, const double* root, bint transposed) noexcept nogil:
    """x = W x or W'x for a 2 by 2 root, whose W is a plane rotation."""
    cdef double cosine = root[0] + root[3]
    cdef double sine = -root[1] if transposed else root[1]
    cdef double inverse = 1 / sqrt(cosine * cosine + sine * sine)
    x[0], x[1] = (cosine * x[0] - sine * x[1]) * inverse, (sine * x[0] + cosine * x[1]) * inverse


cdef inline bint turn(
    double* x, const double* root, index n, bint transposed, double* scratch
) noexcept nogil:
    """x = W x or W'x, from the singular vectors of the root."""
    cdef double* right = scratch
    cdef double* left = right + n * n
    cdef double* middle = left + n * n
    copy(right, root, n * n)
    if not gesvj(right, left, n, middle):
        return False
    apply(middle, right if transposed else left, x, n, n)
    apply_transposed(x, left if transposed else right, middle, n, n)
    return True


cdef inline bint spectral_root_action(
    double* x, const double* matrix, index n, bint inverse, double* scratch
) noexcept nogil:
    """x = A^(±1/2) x by dsyevr. False, with x untouched, if A is too ill-conditioned."""
    cdef double* vectors = scratch + n * n
    cdef double* values = vectors + n * n
    cdef index i
    copy(scratch, matrix, n * n)
    if not syevr(values, vectors, scratch, n, values + n):
        return False
    if not values[0] > LOWEST_EIGENVALUE * values[n - 1]:
        return False
    apply(scratch, vectors, x, n, n)
    for i in range(n):
        scratch[i] *= 1 / sqrt(values[i]) if inverse else sqrt(values[i])
    apply_transposed(x, vectors, scratch, n, n)
    return True


cdef inline standalone general_root_action(
    bint* done, double* x, const double* matrix, const double* root, index n, bint inverse,
    bint lapack_only, double* scratch,
) noexcept nogil:
    """The quickest way that is accurate for this matrix; see `root_action`."""
    cdef index i
    cdef double smallest = matrix[0], largest = 0
    for i in range(n):
        smallest = min(smallest, root[i * n + i] * root[i * n + i])
        largest = max(largest, matrix[i * n + i])
    done[0] = True
    if smallest > LOWEST_EIGENVALUE * largest:  # or else the eigenvalues are no closer
        copy(scratch, x, n)
        if inverse:
            apply_transposed(scratch, root, x, n, n)
        if (
            not lapack_only and shifted_root_action(scratch, matrix, n, inverse, scratch + n)
        ) or spectral_root_action(scratch, matrix, n, inverse, scratch + n):
            copy(x, scratch, n)
            return
    done[0] = turn(x, root, n, not inverse, scratch)
    if not inverse:
        copy(scratch, x, n)
        apply_transposed(x, root, scratch, n, n)


cdef inline bint root_action(
    double* x, const double* matrix, const double* root, index n, bint inverse,
    bint lapack_only, double* scratch,
) noexcept nogil:
    """x = A^(1/2) x or, if `inverse`, x = A^(-1/2) L x. False if LAPACK did not converge."""
    cdef bint done = True
    if lapack_only or n > 2:
        general_root_action(&done, x, matrix, root, n, inverse, lapack_only, scratch)
        return done
    if n == 2:
        turn_pair(x, root, not inverse)
        if not inverse:
            x[1] = root[1] * x[0] + root[3] * x[1]
    if not inverse:
        x[0] *= root[0]
    return True

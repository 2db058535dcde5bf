"""The action of symmetric square roots on a vector.

With A = L L' and the polar decomposition L = A^(1/2) W, where W is orthogonal,
A^(-1/2) = W L⁻¹ and A^(1/2) = L W'. Unlike eigenvalues, that form stays accurate when the series
have very different units.
"""

from dlmcov._core.linalg.batched.sqrtm cimport (
    InverseRoot, apply_inverse_root, dependence, find_inverse_root, in_range,
)
from dlmcov._core.linalg.batched.triangular cimport MAX_CLOSED, colour
from dlmcov._core.base.lapack cimport gesvj, syevr
from dlmcov._core.base.simd cimport *
from dlmcov._core.sqrtm.nodes cimport Nodes, narrow_nodes, tight_nodes, wide_nodes
from dlmcov._core.sqrtm.shifted cimport shifted_root_action
from dlmcov._core.sqrtm.tridiagonal cimport paired_tridiagonal_actions, tridiagonal_root_action
from dlmcov._core.linalg.single.dense cimport apply, copy, fill, rescale
from dlmcov._core.linalg.single.products cimport add_combination, product

cdef extern from *:
    const double LOWEST_EIGENVALUE "1e-6"  # of the largest; below it, eigenvalues lose their digits
    const index MAX_PAIRED "48"  # Two larger matrices would not share the first cache.


cdef inline index root_scratch_size(index p) noexcept nogil:
    """The most that any way of taking a square root needs."""
    return (p + 8) * (12 * p + 70)


cdef inline const Nodes* fewest_nodes(
    const double* matrix, const double* root, index n
) noexcept nogil:
    """Return the nodes to try first; NULL if the eigenvalues are too far apart for any."""
    cdef index i
    cdef double smallest = matrix[0], largest = 0, trace = 0
    for i in range(n):
        smallest = min(smallest, root[i * n + i] * root[i * n + i])
        largest, trace = max(largest, matrix[i * n + i]), trace + matrix[i * n + i]
    if not smallest > LOWEST_EIGENVALUE * largest:
        return NULL
    # The smallest pivot is seldom more than three times the smallest eigenvalue.
    return &tight_nodes if smallest > 3 * tight_nodes.lowest * trace else &narrow_nodes


cdef inline void polar_pair(double* x, const double* root, bint transposed) noexcept nogil:
    """x = W x or W'x for a 2 by 2 root, whose W is a plane rotation."""
    cdef double cosine = root[0] + root[3]
    cdef double sine = -root[1] if transposed else root[1]
    cdef double inverse = 1 / sqrt(cosine * cosine + sine * sine)
    x[0], x[1] = (cosine * x[0] - sine * x[1]) * inverse, (sine * x[0] + cosine * x[1]) * inverse


cdef inline bint apply_polar(
    double* x, const double* root, index n, bint transposed, double* scratch
) noexcept nogil:
    """x = W x or W'x, from the singular vectors of the root."""
    cdef double* left = scratch
    cdef double* right = left + n * n
    cdef double* middle = right + n * n
    if not gesvj(left, right, root, n, middle):
        return False
    apply(middle, right if transposed else left, x, n, n)
    add_combination(x, NULL, middle, left if transposed else right, n, n)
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
    add_combination(x, NULL, scratch, vectors, n, n)
    return True


cdef inline bint polar_rotation(
    double* out, const double* matrix, const double* root, index n, double* scratch
) noexcept nogil:
    """out = U A^(-1/2), whose transpose takes L⁻¹x to A^(-1/2) x. Return False if LAPACK fails."""
    cdef double* vectors = scratch + n * n
    cdef double* values = vectors + n * n
    cdef index i
    cdef bint done = True
    if n <= LANES + 4:
        fill(out, 0, n * n)
        for i in range(n):
            out[i * (n + 1)] = 1
            done &= root_action(out + i * n, matrix, root, n, True, False, scratch)
        return done
    copy(scratch, matrix, n * n)
    if syevr(values, vectors, scratch, n, values + n) and values[0] > 1e-4 * values[n - 1]:
        for i in range(n):
            rescale(vectors + i * n, 1 / sqrt(sqrt(values[i])), n)
        product(scratch, NULL, 1, vectors, True, vectors, n, n, n, True)
        product(out, NULL, 1, root, False, scratch, n, n, n, False)
        return True
    done = gesvj(scratch, vectors, root, n, values)
    product(out, NULL, 1, scratch, True, vectors, n, n, n, False)
    return done


cdef inline bint closed_root_actions(
    double* z, double* u, const double* q, const double* q_root, const double* s,
    const double* s_root, index n,
) noexcept nogil:
    """Use the closed form of linalg/batched/sqrtm.pxd, with Q and S in two lanes at once."""
    cdef lane_t a[MAX_CLOSED * MAX_CLOSED]
    cdef lane_t root[MAX_CLOSED * (MAX_CLOSED + 1)]
    cdef lane_t x[MAX_CLOSED]
    cdef lane_t lane = count_from(0), one = splat(1)
    cdef double found[MAX_CLOSED]
    cdef InverseRoot inverse_root
    cdef index i, j
    for i in range(n):
        for j in range(i * n + i, i * n + n):
            a[j] = where_below(lane, one, splat(q[j]), splat(s[j]))
            root[j] = where_below(lane, one, splat(q_root[j]), splat(s_root[j]))
        x[i], root[n * n + i] = splat(z[i]), reciprocal(root[i * n + i])
    # Nearly dependent series are better served by the root alone, which has more digits.
    if not in_range(a, root, n) & all_below(LOWEST_EIGENVALUE * dependence(a, root, n), one):
        return False
    colour(x, root, n)
    find_inverse_root(&inverse_root, a, root, n)
    apply_inverse_root(x, &inverse_root, root, n)
    for i in range(n):
        z[i] = lane_get(&x[i], 0)
        x[i] = splat(z[i])
    apply_inverse_root(x, &inverse_root, root, n)
    for i in range(n):
        found[i] = lane_get(&x[i], 1)
    for i in range(n):
        u[i] = 0
        for j in range(n):
            u[i] += s[i * n + j] * found[j]
    return True


cdef inline unrolled small_root_actions(
    bint* done, double* z, double* u, const double* q, const double* q_root, const double* s,
    const double* s_root, index n,
) noexcept nogil:
    if n == 3:
        done[0] = closed_root_actions(z, u, q, q_root, s, s_root, 3)
    else:
        done[0] = closed_root_actions(z, u, q, q_root, s, s_root, 4)


cdef inline standalone large_root_actions(
    bint* done, double* z, double* u, const double* q, const double* q_root, const double* s,
    const double* s_root, index n, double* scratch,
) noexcept nogil:
    cdef double* found = scratch + root_scratch_size(n) - n
    cdef const Nodes* fewest[2]
    fewest[0], fewest[1] = fewest_nodes(q, q_root, n), fewest_nodes(s, s_root, n)
    if fewest[0] != NULL and fewest[1] != NULL:
        add_combination(found, NULL, z, q_root, n, n)
        done[0] = paired_tridiagonal_actions(found, u, q, s, n, fewest, scratch)
        copy(z, found, n * done[0])


cdef inline bint paired_root_actions(
    double* z, double* u, const double* q, const double* q_root, const double* s,
    const double* s_root, index n, double* scratch,
) noexcept nogil:
    """z = Q^(-1/2) L z and u = S^(1/2) z, where both together are quicker; else False."""
    cdef bint done = False
    if 2 < n <= MAX_CLOSED:
        small_root_actions(&done, z, u, q, q_root, s, s_root, n)
    elif LANES + 4 < n <= MAX_PAIRED:
        large_root_actions(&done, z, u, q, q_root, s, s_root, n, scratch)
    return done


cdef inline bint root_action_on_matrix(
    double* x, const double* matrix, const double* root, index n, bint inverse, bint lapack_only,
    double* scratch,
) noexcept nogil:
    """Set x = A^(±1/2) x in the quickest accurate way. Return False if only the root will do."""
    cdef index i
    cdef bint independent = True
    cdef const Nodes* fewest = fewest_nodes(matrix, root, n)
    for i in range(n):
        independent &= root[i * n + i] * root[i * n + i] > LOWEST_EIGENVALUE * matrix[i * n + i]
    if fewest != NULL:
        if not lapack_only and (
            (n <= LANES + 4 and shifted_root_action(x, matrix, n, inverse, fewest, scratch))
            or tridiagonal_root_action(x, matrix, n, inverse, fewest, scratch)
        ):
            return True
        if spectral_root_action(x, matrix, n, inverse, scratch):
            return True
    return (
        independent and not lapack_only
        and shifted_root_action(x, matrix, n, inverse, &wide_nodes, scratch)
    )


cdef inline standalone general_root_action(
    bint* done, double* x, const double* matrix, const double* root, index n, bint inverse,
    bint lapack_only, double* scratch,
) noexcept nogil:
    cdef double* found = scratch + root_scratch_size(n) - n
    if inverse:
        add_combination(found, NULL, x, root, n, n)
    else:
        copy(found, x, n)
    done[0] = root_action_on_matrix(found, matrix, root, n, inverse, lapack_only, scratch)
    if done[0]:
        copy(x, found, n)
        return
    done[0] = apply_polar(x, root, n, not inverse, scratch)
    if not inverse:
        copy(scratch, x, n)
        add_combination(x, NULL, scratch, root, n, n)


cdef inline bint root_action(
    double* x, const double* matrix, const double* root, index n, bint inverse,
    bint lapack_only, double* scratch,
) noexcept nogil:
    """Set x = A^(1/2) x or, if `inverse`, x = A^(-1/2) L x. Return False if LAPACK fails."""
    cdef bint done = False
    if lapack_only or n > 2:
        general_root_action(&done, x, matrix, root, n, inverse, lapack_only, scratch)
        return done
    if n == 2:
        polar_pair(x, root, not inverse)
        if not inverse:
            x[1] = root[1] * x[0] + root[3] * x[1]
    if not inverse:
        x[0] *= root[0]
    return True

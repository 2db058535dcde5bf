"""Collapsing a row of many series with a diagonal Σ to r values (Jungbacker and Koopman, 2015).

Let Σ^(-1/2) F' = B T, where the r columns of B are orthonormal. On a row's observed entries, let
B'B = U'U. Then y* = U'⁻¹B'Σ^(-1/2) y obeys y* = U T θ + ε* with ε* ~ N(0, I), and the rest of the
row says nothing of the state. That rest only adds its own density to the likelihood.
"""

from algebra cimport *
from dlmcov._core.base.simd cimport LANES, lane_load_first, lane_store, lane_sum, lane_t
from dlmcov._core.base.simd cimport splat as lane_splat
from dlmcov._core.base.simd cimport where_below as lane_where_below
from dlmcov._core.kalman.matrices cimport set_identity
from dlmcov._core.linalg.single.packed cimport padded
from dlmcov._core.linalg.single.rotations cimport qr_update

cdef extern from *:
    const double CLEAR_PIVOT "0.03"  # of U; below it, B'B has lost too many digits


cdef struct CollapsedRow:
    double* white  # Σ^(-1/2) y, with zeros for the gaps; padded
    double* seen  # flags, padded
    double* basis  # B'
    double* logs  # of the precisions' roots
    double* root  # U
    double* bordered  # (r + 1, r + 1)
    double* vector


cdef inline index place_row(CollapsedRow* row, index p, index r, double* memory) noexcept nogil:
    cdef Arena arena = Arena(memory, 0)
    row.white, row.seen = take_aligned(&arena, padded(p)), take_aligned(&arena, padded(p))
    row.basis, row.logs = take_aligned(&arena, r * p), take_aligned(&arena, p)
    row.root, row.bordered = take_aligned(&arena, r * r), take_aligned(&arena, (r + 1) * (r + 1))
    row.vector = take_aligned(&arena, r + 1)
    return arena.used


cdef inline index collapse_size(index p, index r) noexcept nogil:
    cdef CollapsedRow row
    return place_row(&row, p, r, NULL)


cdef inline index whiten_row(
    CollapsedRow row, const double* y, const double* weights, index p
) noexcept nogil:
    """Return how many entries are observed."""
    cdef lane_t x, seen, count = lane_splat(0), zero = lane_splat(0)
    cdef index width, left = 0
    while left < p:
        width = min(<index>LANES, p - left)
        x = lane_load_first(y + left, width)
        seen = lane_where_below(zero, x * x + 1.0, lane_load_first(weights + left, width), zero)
        lane_store(row.white + left, lane_where_below(zero, seen, x * seen, zero))
        seen = lane_where_below(zero, seen, lane_splat(1), zero)
        lane_store(row.seen + left, seen)
        count, left = count + seen, left + LANES
    return <index>lane_sum(count)


cdef inline bint factor_by_downdates(
    CollapsedRow row, const double* basis, index p, index r
) noexcept nogil:
    """B'B is I less the missing rows' squares. Return whether its pivots are clear."""
    cdef index i
    set_identity(row.root, r)
    for i in range(p):
        if not row.seen[i]:
            rank_update(row.root, 1, -1, basis + i * r, r)
    cholesky(row.root, row.root, r)
    for i in range(r):
        if not row.root[i * (r + 1)] > CLEAR_PIVOT:
            return False
    return True


cdef inline double collapse_by_rotations(
    double* out, CollapsedRow row, const double* basis, index p, index r
) noexcept nogil:
    """Find U and y* by a QR factorisation of [B, y]. Return the rest's sum of squares."""
    cdef index i
    fill(row.bordered, 0, (r + 1) * (r + 1))
    for i in range(p):
        if row.seen[i]:
            copy(row.vector, basis + i * r, r)
            row.vector[r] = row.white[i]
            qr_update(row.bordered, row.vector, r + 1)
    for i in range(r):
        copy(row.root + i * r, row.bordered + i * (r + 1), r)
        out[i] = row.bordered[i * (r + 1) + r]
    return row.bordered[r * (r + 2)] * row.bordered[r * (r + 2)]


cdef inline double collapse_by_products(
    double* out, CollapsedRow row, bint complete, index p, index r
) noexcept nogil:
    """Find y*, given U. Return the rest's sum of squares."""
    apply(out, row.basis, row.white, r, p)
    if not complete:
        whiten(out, row.root, r, 1)
    copy(row.vector, out, r)
    if not complete:
        back_solve(row.vector, row.root, r)
    product(row.white, row.white, -1, row.vector, False, row.basis, 1, r, p, False)
    return weighted_squares(row.white, row.seen, p)


cdef inline Status collapse_rows(
    const Collapse* job, const Rows* rows, index series, Scratch* scratch
) noexcept nogil:
    cdef index i, q, t, p = job.p, r = job.r, d = job.d
    cdef const double* weights = at(job.weights, series, 0)
    cdef const double* basis = at(job.basis, series, 0)
    cdef const double* loadings = at(job.loadings, series, 0)
    cdef double* out
    cdef double squares, logs
    cdef CollapsedRow row
    place_row(&row, p, r, scratch.memory)
    transpose(row.basis, basis, p, r)
    for i in range(p):
        row.logs[i] = log(weights[i])
    for t in range(rows.n_rows):
        if interrupted(&scratch.watchdog, 50 + p * r):
            return INTERRUPTED
        i = series * rows.n_rows + t
        q, out = whiten_row(row, at(rows.y, series, t), weights, p), job.y + i * r
        if q == p or factor_by_downdates(row, basis, p, r):
            squares = collapse_by_products(out, row, q == p, p, r)
        else:
            squares = collapse_by_rotations(out, row, basis, p, r)
        logs = dot(row.logs, row.seen, p)
        job.densities[i] = logs - 0.5 * ((q - r) * log(2 * M_PI) + squares) if q else 0
        if q == 0:
            fill(out, NAN, r)
        if job.designs != NULL and q == p:
            copy(job.designs + i * r * d, loadings, r * d)
        elif job.designs != NULL:
            product(job.designs + i * r * d, NULL, 1, row.root, False, loadings, r, r, d, False)
    return OK

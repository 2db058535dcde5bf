"""Collapsing a row of many series with a diagonal Σ to r values (Jungbacker and Koopman, 2015).

Let Σ^(-1/2) F' = B T, where the r columns of B are orthonormal. On a row's observed entries, let
B'B = U'U. Then y* = U'⁻¹B'Σ^(-1/2) y obeys y* = U T θ + ε* with ε* ~ N(0, I), and the rest of the
row says nothing of the state. That rest only adds its own density to the likelihood.
"""

from algebra cimport *
from dlmcov._core.base.simd cimport (
    LANES, lane_load_first, lane_store_first, lane_sum, lane_t, lowest_bit, nonzero_lanes
)
from dlmcov._core.base.simd cimport splat as lane_splat
from dlmcov._core.base.simd cimport where_below as lane_where_below
from dlmcov._core.kalman.matrices cimport set_identity
from dlmcov._core.linalg.single.rotations cimport qr_update

cdef enum:
    BLOCK = 16  # rows that go through the products together

cdef extern from *:
    const double CLEAR_PIVOT "0.03"  # of U; below it, B'B has lost too many digits
    # A series' squared loadings over its variance, in units of most series'. Beyond this, B would
    # blur the others.
    const double STRONGEST "1e8"


cdef struct Block:
    double* white  # Σ^(-1/2) y with zeros for the gaps, and then what the state leaves of it
    double* missing  # flags
    double* effects  # the least-squares estimates of T θ
    double* basis  # B', and as much scratch
    double* logs  # of the weights
    double* root  # U
    double* bordered  # (r + 1, r + 1)
    double* vector


cdef inline index place_block(Block* block, index p, index r, double* memory) noexcept nogil:
    cdef Arena arena = Arena(memory, 0)
    block.white, block.missing = take_aligned(&arena, BLOCK * p), take_aligned(&arena, BLOCK * p)
    block.effects, block.basis = take_aligned(&arena, BLOCK * r), take_aligned(&arena, 2 * r * p)
    block.logs, block.root = take_aligned(&arena, p), take_aligned(&arena, r * r)
    block.bordered = take_aligned(&arena, (r + 1) * (r + 1))
    block.vector = take_aligned(&arena, r + 1)
    return arena.used


cdef inline index collapse_size(index p, index r) noexcept nogil:
    cdef Block block
    return place_block(&block, p, r, NULL)


cdef inline bint find_weights(double* weights, const double* obs_cov, index p) noexcept nogil:
    """Return whether Σ is diagonal and regular."""
    cdef index i, left
    for i in range(p):
        if not obs_cov[i * (p + 1)] > 0:
            return False
        weights[i], left = 1 / sqrt(obs_cov[i * (p + 1)]), i + 1
        while left < p:
            if nonzero_lanes(lane_load_first(obs_cov + i * p + left, min(p - left, <index>LANES))):
                return False
            left += LANES
    return True


cdef inline void factor_columns(double* a, double* basis, index r, index p) noexcept nogil:
    """Householder's QR of A', for an A of (r, p). B' goes into `basis`, and T' into A's front."""
    cdef double* v
    cdef double length, scale
    cdef index j, k
    fill(basis, 0, r * p)
    for k in range(r):
        v = basis + k * (p + 1)
        copy(v, a + k * (p + 1), p - k)
        length = copysign(sqrt(dot(v, v, p - k)), v[0])
        v[0] += length
        rescale(v, 1 / sqrt(length * v[0]) if length * v[0] > 0 else 0, p - k)  # Now v'v = 2.
        for j in range(k, r):
            add_scaled(a + j * p + k, -dot(v, a + j * p + k, p - k), v, p - k)
    for k in range(r - 1, -1, -1):
        v = basis + k * (p + 1)
        for j in range(k + 1, r):
            add_scaled(basis + j * p + k, -dot(v, basis + j * p + k, p - k), v, p - k)
        scale = v[0]
        rescale(v, -scale, p - k)
        v[0] += 1


cdef inline bint plan_collapse(
    const Collapse* job, index series, const double* obs_cov, const double* design,
    const int64_t* loaded, Scratch* scratch,
) noexcept nogil:
    """Fill in one series' weights, B and T. `loaded` lists the r states that F loads on."""
    cdef index i, k, n_weak = 0, p = job.p, r = job.r
    cdef double* weights = <double*>at(job.weights, series, 0)
    cdef double* loadings = <double*>at(job.loadings, series, 0)
    cdef double strongest = 0
    cdef Block block
    place_block(&block, p, r, scratch.memory)
    cdef double* columns = block.basis + r * p
    if not find_weights(weights, obs_cov, p):
        return False
    for i in range(p):
        block.logs[i] = 0
        for k in range(r):
            columns[k * p + i] = weights[i] * design[i * job.d + loaded[k]]
            block.logs[i] += columns[k * p + i] * columns[k * p + i]
        strongest = max(strongest, block.logs[i])
    for i in range(p):
        n_weak += not STRONGEST * block.logs[i] > strongest
    if 2 * n_weak > p or not 1e-200 < strongest < 1e200:
        return False
    factor_columns(columns, block.basis, r, p)
    transpose(<double*>at(job.basis, series, 0), block.basis, r, p)
    for k in range(r):
        for i in range(k + 1):
            loadings[i * job.d + loaded[k]] = columns[k * p + i]
    return True


cdef inline bint whiten_row(
    double* white, double* missing, const double* y, const double* weights, index p
) noexcept nogil:
    """Return whether the row has a gap. If none can have one, `missing` may be NULL."""
    cdef lane_t x, gaps, zero = lane_splat(0)
    cdef index width, left = 0
    cdef unsigned int bits = 0
    while left < p:
        width = min(<index>LANES, p - left)
        x = lane_load_first(y + left, width) * lane_load_first(weights + left, width)
        if missing != NULL:
            gaps = lane_where_below(lane_splat(-1), x * x, zero, lane_splat(1))
            x, bits = lane_where_below(zero, gaps, zero, x), bits | nonzero_lanes(gaps)
            lane_store_first(missing + left, gaps, width)
        lane_store_first(white + left, x, width)
        left += LANES
    return bits != 0


cdef inline index factor_by_downdates(
    Block block, const double* missing, const double* basis, index p, index r
) noexcept nogil:
    """B'B is I less the missing rows' squares. Return how many they are, or -1 if U is unclear."""
    cdef double* gathered = block.basis + r * p
    cdef index i, left = 0, count = 0
    cdef unsigned int bits
    while left < p:
        bits = nonzero_lanes(lane_load_first(missing + left, min(p - left, <index>LANES)))
        while bits:
            copy(gathered + count * r, basis + (left + lowest_bit(bits)) * r, r)
            bits, count = bits & (bits - 1), count + 1
        left += LANES
    set_identity(block.root, r)
    product(block.root, block.root, -1, gathered, True, gathered, r, count, r, True)
    cholesky(block.root, block.root, r)
    for i in range(r):
        if not block.root[i * (r + 1)] > CLEAR_PIVOT:
            return -1
    return count


cdef inline double collapse_by_rotations(
    double* out, Block block, index k, const double* basis, index p, index r
) noexcept nogil:
    """Find row k's U and y* by a QR factorisation of [B, y]. Return the rest's sum of squares."""
    cdef index i
    fill(block.bordered, 0, (r + 1) * (r + 1))
    for i in range(p):
        if not block.missing[k * p + i]:
            copy(block.vector, basis + i * r, r)
            block.vector[r] = block.white[k * p + i]
            qr_update(block.bordered, block.vector, r + 1)
    for i in range(r):
        copy(block.root + i * r, block.bordered + i * (r + 1), r)
        out[i] = block.bordered[i * (r + 1) + r]
    return block.bordered[r * (r + 2)] * block.bordered[r * (r + 2)]


cdef inline void collapse_with_gaps(
    const Collapse* job, Block block, index k, index series, index entry
) noexcept nogil:
    """Turn B'Σ^(-1/2) y into y*, and take the missing entries out of the row's density."""
    cdef index p = job.p, r = job.r
    cdef const double* basis = at(job.basis, series, 0)
    cdef const double* missing = block.missing + k * p
    cdef double* out = job.y + entry * r
    cdef double* effect = block.effects + k * r
    cdef index count = factor_by_downdates(block, missing, basis, p, r)
    if count >= 0:
        whiten(out, block.root, r, 1)
        copy(effect, out, r)
        back_solve(effect, block.root, r)
    else:
        job.densities[entry] -= 0.5 * collapse_by_rotations(out, block, k, basis, p, r)
        fill(block.white + k * p, 0, p)
        fill(effect, 0, r)
        count = <index>dot(missing, missing, p)
    job.densities[entry] += 0.5 * count * log(2 * M_PI) - dot(block.logs, missing, p)
    product(
        job.designs + entry * r * job.d, NULL, 1, block.root, False, at(job.loadings, series, 0), r,
        r, job.d, False,
    )
    if count == p:
        fill(out, NAN, r)
        job.densities[entry] = 0


cdef inline double seen_squares(const double* x, const double* missing, index p) noexcept nogil:
    cdef lane_t entries, total = lane_splat(0)
    cdef index width, left = 0
    while left < p:
        width = min(<index>LANES, p - left)
        entries = lane_load_first(x + left, width) * (1.0 - lane_load_first(missing + left, width))
        total, left = total + entries * entries, left + LANES
    return lane_sum(total)


cdef inline Status collapse_rows(
    const Collapse* job, const Rows* rows, index series, Scratch* scratch
) noexcept nogil:
    cdef index k, n, entry, t = 0, p = job.p, r = job.r, size = job.r * job.d
    cdef const double* weights = at(job.weights, series, 0)
    cdef const double* basis = at(job.basis, series, 0)
    cdef const double* y
    cdef double* rest
    cdef double constant = -0.5 * (p - r) * log(2 * M_PI)
    cdef bint has_gaps[BLOCK]
    cdef Block block
    place_block(&block, p, r, scratch.memory)
    transpose(block.basis, basis, p, r)
    for k in range(p):
        block.logs[k] = log(weights[k])
        constant += block.logs[k]
    while t < rows.n_rows:
        n, entry = min(rows.n_rows - t, <index>BLOCK), series * rows.n_rows + t
        for k in range(n):
            y = at(rows.y, series, t + k)
            if job.designs == NULL:
                has_gaps[k] = whiten_row(block.white + k * p, NULL, y, weights, p)
            else:
                has_gaps[k] = whiten_row(block.white + k * p, block.missing + k * p, y, weights, p)
        product(block.effects, NULL, 1, block.white, False, basis, n, p, r, False)
        copy(job.y + entry * r, block.effects, n * r)
        fill(job.densities + entry, constant, n)
        for k in range(n if job.designs != NULL else 0):
            if has_gaps[k]:
                collapse_with_gaps(job, block, k, series, entry + k)
            else:
                copy(job.designs + (entry + k) * size, at(job.loadings, series, 0), size)
        product(block.white, block.white, -1, block.effects, False, block.basis, n, r, p, False)
        for k in range(n):
            rest = block.white + k * p
            job.densities[entry + k] -= 0.5 * (
                seen_squares(rest, block.missing + k * p, p) if has_gaps[k] else dot(rest, rest, p)
            )
        t += n
        if interrupted(&scratch.watchdog, n * (50 + p * r)):
            return INTERRUPTED
    return OK

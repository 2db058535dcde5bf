"""The square-root Kalman step, on a root U of P. It only rotates, so no digits cancel."""

from dlmcov._core.kalman.condition cimport condition_mean, whiten_error
from dlmcov._core.kalman.covariance cimport cancels_little
from dlmcov._core.kalman.discount cimport (
    active_discounts, find_scales, inflation_share, may_leak_diffuse, needs_inflation,
    open_inflation,
)
from dlmcov._core.kalman.predict cimport predict_mean
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.products cimport multiply
from dlmcov._core.linalg.single.rotations cimport (
    Rotation, annihilate, negligible, qr_update, qr_update_rows, qr_update_tracked, rotate,
    rotation_of,
)
from dlmcov._core.linalg.single.transposes cimport mirror
from dlmcov._core.linalg.single.triangular cimport square


cdef inline void move_root(
    double* moved, const double* root, const Matrices* now, index d, double* scratch
) noexcept nogil:
    """moved = U G', so that moved'moved = G P G'."""
    if now.transition == NULL:
        copy(moved, root, d * d)
    elif now.model.sparse_transition:
        transpose(moved, root, d, d)
        multiply(scratch, now.transition, moved, d, d, d, True)
        transpose(moved, scratch, d, d)
    else:
        transpose(scratch, now.transition, d, d)
        multiply(moved, root, scratch, d, d, d, False)


cdef inline void sweep_rows(Inflation inflation, index j, index d) noexcept nogil:
    """Condition rest'rest on state j: rotate its column into one row, and drop that.

    A state that the others fix, but for rounding of its inflation.scales, tells nothing.
    """
    cdef double* pivot = inflation.sweeps + j * d
    cdef double variance = 0
    cdef index i
    fill(pivot, 0, d)
    for i in range(d):
        variance += inflation.rest[i * d + j] * inflation.rest[i * d + j]
    for i in range(d if variance > 1e-24 * inflation.scales[j] else 0):
        if not negligible(inflation.rest[i * d + j]):
            rotate(
                pivot, inflation.rest + i * d, rotation_of(pivot[j], inflation.rest[i * d + j]), d
            )
            inflation.rest[i * d + j] = 0
    rescale(pivot, 1 / pivot[j] if pivot[j] != 0 else 0, d)


cdef inline void sweep_vague(Work* work, const Matrices* now, const State* state) noexcept nogil:
    """Take the directions that are still diffuse, such as an unseen month, out of inflation.rest.

    Each goes with a state that it moves much, by its effect on this row and the next, and with a
    later one rather than a level.
    """
    cdef index count, i, j, chosen, p = now.model.p, d = now.model.d
    cdef const double* rest = work.inflation.rest
    cdef double* loadings = work.cross
    cdef double variance, size, largest
    copy(loadings, now.design, p * d)
    if now.transition != NULL:
        multiply(loadings, now.design, now.transition, p, d, d, False)
    for i in range(p * d):
        loadings[i] = max(loadings[i] * loadings[i], now.design[i] * now.design[i])
        loadings[i] /= state.obs_cov[i // d * (p + 1)]
    for count in range(min(<index>state.vague_left[0], d)):
        chosen, largest = -1, VAGUE_RATIO / 2
        for j in range(d - 1, -1, -1):
            variance = size = 0
            for i in range(d):
                variance += rest[i * d + j] * rest[i * d + j]
            for i in range(p):
                size = max(size, loadings[i * d + j] * variance)
            if size > 1.9 * largest:
                chosen, largest = j, size
        if chosen < 0:
            return
        sweep_rows(work.inflation, chosen, d)
        work.inflation.swept[count], work.is_inflated = chosen, True


cdef inline void find_sizes(
    double* sizes, const State* state, const double* moved, index d
) noexcept nogil:
    """Each state's variance before G, plus that after."""
    cdef index i, j
    if is_rooted(state):
        column_squares(sizes, state.cov, d)
    for j in range(d):
        sizes[j] = sizes[j] if is_rooted(state) else state.cov[j * (d + 1)]
        for i in range(d):
            sizes[j] += moved[i * d + j] * moved[i * d + j]


cdef inline standalone find_inflation_root(
    Work* work, const Matrices* now, const State* state, index d
) noexcept nogil:
    """work.inflation_root, the root of the W of discount.pxd for M = moved'moved."""
    cdef const int64_t* spans = now.model.discount_spans
    cdef double* root = work.inflation_root
    cdef Inflation inflation = work.inflation
    cdef index block, i, start, stop
    cdef double share
    open_inflation(inflation, &state.held, d)
    fill(root, 0, d * d)
    copy(inflation.rest, work.moved, d * d)
    find_sizes(inflation.scales, state, work.moved, d)
    if may_leak_diffuse(now, state):
        sweep_vague(work, now, state)
    for block in range(now.model.n_discounts):
        start = 0 if now.model.nested else spans[2 * block]
        stop = d if now.model.nested else spans[2 * block + 1]
        share = sqrt(inflation_share(now, block))
        for i in range(d if share > 0 else 0):
            fill(inflation.row, 0, d)
            add_scaled(inflation.row + start, share, inflation.rest + i * d + start, stop - start)
            qr_update(root, inflation.row, d)
        if now.model.nested and block + 1 < now.model.n_discounts:
            for i in range(spans[2 * block], spans[2 * block + 1]):
                sweep_rows(inflation, i, d)
    column_squares(inflation.scales, root, d)
    if work.is_inflated:
        square(inflation.fresh, root, d)
    if find_scales(inflation.scales, &state.held, now.step, d):
        cholesky(root, state.held.inflation, d)
        rescale(root, sqrt(now.step), d * d)
    elif state.holding[0]:  # A column that vanishes must take its row with it.
        for i in range(d * d):
            inflation.rest[i] = root[i] * inflation.scales[i % d]
        fill(root, 0, d * d)
        qr_update_rows(root, inflation.rest, d)


cdef inline void evolution_root(
    double* root, const double* inflation_root, const Matrices* now, index d, double* scratch
) noexcept nogil:
    """Find the root of this row's Ω + W. The root of W may be NULL."""
    if now.evolution_root == NULL:
        if inflation_root == NULL:
            fill(root, 0, d * d)
        else:
            copy(root, inflation_root, d * d)
        return
    if is_continuous(now.model):
        cholesky(root, now.evolution, d)
    else:
        copy(root, now.evolution_root, d * d)
    if inflation_root != NULL:
        copy(scratch, inflation_root, d * d)
        qr_update_rows(root, scratch, d)


cdef inline void add_moved(double* root, const Method* method, Work* work, index d) noexcept nogil:
    """root'root += G P G'. The rotations, if they are kept, turn [0, I] into [B, Z]."""
    if not method.keeps_rotations:
        qr_update_rows(root, work.moved, d)
        return
    fill(work.rotations, 0, d * d)
    set_identity(work.rotations + d * d, d)
    qr_update_tracked(root, work.moved, work.rotations, work.rotations + d * d, d)


cdef inline void predict_root(
    Work* work, const Matrices* now, const Method* method, State* state, index d
) noexcept nogil:
    """Turn the root of P into the root of R = G P G' + Ω + W."""
    cdef const int64_t* spans = now.model.discount_spans
    cdef const double* inflation_root = now.frozen_root
    cdef double* root = state.cov
    work.has_inflation = work.is_inflated = needs_inflation(now, state, work)
    cdef bint one_discount = (
        active_discounts(now) == 1 and spans[1] - spans[0] == d
        and not (work.has_inflation or method.keeps_inflation or method.keeps_rotations)
    )
    if not (is_static(now.model) or one_discount):
        move_root(work.moved, root, now, d, work.matrix)
        if active_discounts(now) > 0:
            find_inflation_root(work, now, state, d)
            inflation_root = work.inflation_root
        if work.has_inflation:
            square(work.inflation.cov, inflation_root, d)
        evolution_root(root, inflation_root, now, d, work.matrix)
        add_moved(root, method, work, d)
    elif now.transition != NULL:
        move_root(work.moved, root, now, d, work.matrix)
        fill(root, 0, d * d)
        add_moved(root, method, work, d)
    elif method.keeps_rotations:
        set_identity(work.rotations, d)
        fill(work.rotations + d * d, 0, d * d)
    if one_discount:
        rescale(root, 1 / sqrt(now.discounts[0]), d * d)
    column_squares(work.variances, root, d)


cdef inline void forecast_root(
    Work* work, const Matrices* now, const State* state, index p, index d
) noexcept nogil:
    """Q = (U F)'(U F) + S; (U F)' is left in work.cross."""
    multiply_transposed(work.cross, now.design, state.cov, p, d, d)
    multiply_transposed(work.forecast_cov, work.cross, work.cross, p, d, p)
    add_scaled(work.forecast_cov, 1, state.obs_cov, p * p)
    mirror(work.forecast_cov, p)


cdef inline standalone condition_root(
    index* defect, Work* work, double* root, const double* noise, double* rotations, index q,
    index p, index d,
) noexcept nogil:
    """Rotate [[root of S, 0], [U F, U]] into [[L', K], [0, U]], on the q observed entries.

    Going up from the last row keeps U triangular, at a cost of O(d²q). `defect` is set to a zero
    pivot of Q, or -1. `rotations`, unless NULL, has B and A rotated alike.
    """
    cdef double* top = work.observed_root
    cdef double* loadings = work.vector
    cdef double* noise_pivots = work.vector + q
    cdef Rotation rotation
    cdef index i, j
    seen_block(work.observed_cov, work.forecast_cov, &work.seen, p)
    seen_block(top, noise, &work.seen, p)
    cholesky(top, top, q)
    for i in range(q):
        noise_pivots[i] = top[i * q + i]
    fill(work.gain, 0, q * d)
    if rotations != NULL:
        fill(rotations + 2 * d * d, 0, q * d)
    for j in range(d - 1, -1, -1):
        for i in range(q):
            loadings[i] = work.cross[work.seen.places[i] * d + j]
        for i in range(q):
            if not negligible(loadings[i]):
                rotation = annihilate(top + i * q + i, loadings + i)
                rotate(top + i * q + i + 1, loadings + i + 1, rotation, q - i - 1)
                rotate(work.gain + i * d + j, root + j * d + j, rotation, d - j)
                if rotations != NULL:
                    rotate(rotations + (2 * d + i) * d, rotations + j * d, rotation, d)
    for i in range(q):
        # Where S has a pivot, Q has one no smaller. Elsewhere it may be mere rounding error.
        if noise_pivots[i] == 0 and top[i * q + i] <= 1e-12 * sqrt(work.observed_cov[i * q + i]):
            defect[0] = i
            return
    defect[0] = -1


cdef inline Status check_error(State* state, const Work* work) noexcept nogil:
    cdef index i = 0
    if work.distance < INFINITY:
        return OK
    while i + 1 < work.seen.size and -1e150 < work.white_error[i] < 1e150:
        i += 1
    return fail(state, FORECAST_OVERFLOW, work.seen.places[i])


cdef inline Status square_root_step(
    const Matrices* now, const Method* method, State* state, Work* work, index p, index d
) noexcept nogil:
    """Take m and the root of P past the row work.y, or name what went wrong."""
    cdef index j = 0, q
    predict_mean(work, now, state.mean, p, d)
    for j in range(p):
        if not -INFINITY < work.forecast_mean[j] < INFINITY:
            return fail(state, FORECAST_OVERFLOW, j)
    find_seen(&work.seen, work.y, p)
    predict_root(work, now, method, state, d)
    for j in range(d):
        if not work.variances[j] < LARGEST:
            return fail(state, STATE_OVERFLOW, j)
    forecast_root(work, now, state, p, d)
    for j in range(p):
        if not work.forecast_cov[j * p + j] < LARGEST:
            return fail(state, FORECAST_OVERFLOW, j)
    cholesky(work.obs_root, state.obs_cov, p)
    work.well_conditioned = cancels_little(work, now, state, 10, p, d)
    q = work.seen.size
    condition_root(
        &j, work, state.cov, state.obs_cov, work.rotations if method.keeps_rotations else NULL, q,
        p, d,
    )
    if j >= 0:
        return fail(state, FORECAST_COV_SINGULAR, work.seen.places[j])
    whiten_error(work, q, p)
    if check_error(state, work) != OK:
        return FORECAST_OVERFLOW
    condition_mean(state.mean, work, q, d)
    return OK

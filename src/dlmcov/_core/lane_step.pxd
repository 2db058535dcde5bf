"""Algorithm 1 in covariance form with one series in each SIMD lane.

A gap is masked: its row and column of Q and S become those of the identity, and its error zero.
Anything delicate is declined and left to the general step.
"""

from libc.math cimport INFINITY, M_PI, log

from dlmcov._core.kalman cimport MAX_CANCELLATION
from dlmcov._core.lane_algebra cimport LaneRoot, lane_cholesky, lane_dot, lane_whiten
from dlmcov._core.lane_roots cimport MAX_PIVOT_RANGE, lane_root_action, pivot_range
from dlmcov._core.records cimport (
    MAX_LANE_SERIES,
    MAX_LANE_STATES,
    SPECTRAL,
    Method,
    Model,
    at,
    index,
)
from dlmcov._core.simd cimport all_below, lane_log, lane_t, reciprocal, splat, where_below

cdef enum:
    OBS_SQUARE = MAX_LANE_SERIES * MAX_LANE_SERIES
    STATE_SQUARE = MAX_LANE_STATES * MAX_LANE_STATES
    RECTANGLE = MAX_LANE_SERIES * MAX_LANE_STATES


cdef struct LaneState:
    lane_t mean[MAX_LANE_STATES]
    lane_t cov[STATE_SQUARE]
    lane_t obs_cov[OBS_SQUARE]
    lane_t weight
    lane_t loglik
    lane_t inverse_volume  # a product of |Q|^(-1/2) whose logarithm has yet to join loglik


cdef struct LaneRow:
    # Given:
    lane_t y[MAX_LANE_SERIES]
    lane_t design[RECTANGLE]
    # Found:
    bint complete
    lane_t seen[MAX_LANE_SERIES]  # 1 or 0, set only if the row is not complete
    lane_t n_seen
    lane_t forecast_mean[MAX_LANE_SERIES]
    lane_t forecast_cov[OBS_SQUARE]
    lane_t error[MAX_LANE_SERIES]
    lane_t std_error[MAX_LANE_SERIES]
    lane_t inverse_volume  # the row's density is this times exp(exponent)
    lane_t exponent


cdef inline void settle_loglik(LaneState* state) noexcept nogil:
    state.loglik += lane_log(state.inverse_volume)
    state.inverse_volume = splat(1)


cdef inline lane_t combine(
    const double* weights, const lane_t* x, index step, index d, bint sparse
) noexcept nogil:
    """Σ_k weights[k] x[k step]"""
    cdef index k
    cdef lane_t total = weights[0] * x[0]
    for k in range(1, d):
        if not sparse or weights[k] != 0:
            total += weights[k] * x[k * step]
    return total


cdef inline void lane_predict(
    lane_t* mean, lane_t* cov, const LaneState* state, const Model* model, index row, index d
) noexcept nogil:
    """a = G m and R = G P G' + Ω."""
    cdef const double* transition = at(model.transition, row)
    cdef const double* evolution = at(model.evolution, row)
    cdef bint sparse = d > 4 and model.sparse_transition
    cdef lane_t moved[MAX_LANE_STATES]
    cdef index i, j, block, start, stop
    for i in range(d):
        if transition == NULL:
            mean[i] = state.mean[i]
            for j in range(i, d):
                cov[i * d + j] = state.cov[i * d + j]
        else:
            mean[i] = combine(transition + i * d, state.mean, 1, d, sparse)
            for j in range(d):
                moved[j] = combine(transition + i * d, &state.cov[j], d, d, sparse)
            for j in range(i, d):
                cov[i * d + j] = combine(transition + j * d, moved, 1, d, sparse)
    for block in range(model.n_discounts):
        start = model.discount_spans[2 * block]
        stop = model.discount_spans[2 * block + 1]
        for i in range(d):
            for j in range(i, d):
                if start <= i and j < stop:
                    cov[i * d + j] *= 1 / model.discounts[block]
    for i in range(d):
        for j in range(i, d):
            if evolution != NULL:
                cov[i * d + j] += evolution[i * d + j]
            cov[j * d + i] = cov[i * d + j]


cdef inline bint is_safe(
    const LaneRow* row, const lane_t* prior_cov, const lane_t* obs_cov, const LaneRoot* obs_root,
    lane_t extremes, index p, index d,
) noexcept nogil:
    """Whether little cancels, as in `cancels_less`, S is clearly regular and nothing is huge."""
    cdef index i, j
    cdef lane_t size, worst = splat(0)
    for j in range(d):
        extremes += prior_cov[j * d + j]
    for i in range(p):
        size = 1e-7 * obs_cov[i * p + i]
        for j in range(d):
            size += row.design[i * d + j] * row.design[i * d + j] * prior_cov[j * d + j]
        size *= obs_root.inverse_pivots[i] * obs_root.inverse_pivots[i]
        worst = size if i == 0 else where_below(worst, size, size, worst)
        if not row.complete:  # or else the error tells
            extremes += row.forecast_mean[i] * row.forecast_mean[i]
    return all_below(worst, splat(MAX_CANCELLATION)) & all_below(extremes, splat(MAX_PIVOT_RANGE))


cdef inline void mask_square(lane_t* a, const lane_t* seen, index p) noexcept nogil:
    cdef index i, j
    for i in range(p):
        for j in range(p):
            a[i * p + j] *= seen[i] * seen[j]
        a[i * p + i] += 1.0 - seen[i]


cdef inline void mask_rows(lane_t* a, const lane_t* seen, index p, index columns) noexcept nogil:
    cdef index i, j
    for i in range(p):
        for j in range(columns):
            a[i * columns + j] *= seen[i]


cdef inline void lane_learn(
    LaneState* state, const LaneRow* row, const LaneRoot* obs_root, double obs_discount,
    lane_t share, index p,
) noexcept nogil:
    """S = (n S + u u') / (n + 1), with u = S^(1/2) z and `share` = 1 / (n + 1)."""
    cdef lane_t u[MAX_LANE_SERIES]
    cdef lane_t weight = obs_discount * state.weight
    cdef index i, j
    for i in range(p):
        u[i] = row.std_error[i]
    lane_root_action(u, state.obs_cov, obs_root, p, False)
    for i in range(p):
        for j in range(i, p):
            state.obs_cov[i * p + j] = (weight * state.obs_cov[i * p + j] + u[i] * u[j]) * share
            state.obs_cov[j * p + i] = state.obs_cov[i * p + j]
    state.weight = weight + 1.0


cdef inline void lane_learn_from_part(
    LaneState* state, const LaneRow* row, double obs_discount, index p
) noexcept nogil:
    """S += (C'v v'C - C'C) / (n + 1), with C = U'⁻¹S[o, :] and v = U'⁻¹u; see spectral.pxd."""
    cdef lane_t observed_cov[OBS_SQUARE]
    cdef lane_t loadings[OBS_SQUARE]
    cdef lane_t v[MAX_LANE_SERIES]
    cdef lane_t u[MAX_LANE_SERIES]
    cdef lane_t change
    cdef LaneRoot root
    cdef index i, j, k
    for i in range(p * p):
        observed_cov[i] = loadings[i] = state.obs_cov[i]
    for i in range(p):
        v[i] = row.std_error[i]
    mask_square(observed_cov, row.seen, p)
    mask_rows(loadings, row.seen, p, p)
    lane_cholesky(&root, observed_cov, p)
    lane_whiten(loadings, &root, p, p)
    lane_root_action(v, observed_cov, &root, p, False)
    lane_whiten(v, &root, p, 1)
    state.weight = where_below(
        splat(0), row.n_seen, obs_discount * state.weight + 1.0, state.weight
    )
    for j in range(p):
        u[j] = splat(0)
        for i in range(p):
            u[j] += loadings[i * p + j] * v[i]
    for i in range(p):
        for j in range(i, p):
            change = u[i] * u[j]
            for k in range(p):
                change -= loadings[k * p + i] * loadings[k * p + j]
            state.obs_cov[i * p + j] += change / state.weight
            state.obs_cov[j * p + i] = state.obs_cov[i * p + j]


cdef inline bint lane_step(
    const Model* model, const Method* method, LaneState* state, LaneRow* row, index row_number,
    index p, index d,
) noexcept nogil:
    """Take the state past one row, or return False and leave it as it was."""
    cdef lane_t prior_mean[MAX_LANE_STATES]
    cdef lane_t prior_cov[STATE_SQUARE]
    cdef lane_t gain[RECTANGLE]
    cdef lane_t observed_cov[OBS_SQUARE]
    cdef lane_t* white_error = row.std_error
    cdef lane_t entry, distance, inverse_volume, share, infinity = splat(INFINITY)
    cdef LaneRoot root, obs_root
    cdef index i, j, k

    lane_predict(prior_mean, prior_cov, state, model, row_number, d)
    row.complete = True
    row.n_seen = splat(p)
    for i in range(p):  # f = F'a, e = y - f, Q = F'R F + S
        row.complete &= all_below(row.y[i], infinity)
        row.forecast_mean[i] = lane_dot(&row.design[i * d], prior_mean, d)
        row.error[i] = white_error[i] = row.y[i] - row.forecast_mean[i]
        for j in range(d):
            gain[i * d + j] = lane_dot(&row.design[i * d], &prior_cov[j * d], d)
        for j in range(i + 1):
            entry = lane_dot(&row.design[j * d], &gain[i * d], d) + state.obs_cov[i * p + j]
            row.forecast_cov[i * p + j] = row.forecast_cov[j * p + i] = entry
            observed_cov[i * p + j] = observed_cov[j * p + i] = entry
    if not row.complete:
        if model.n_lags > 0:
            return False
        row.n_seen = splat(0)
        for i in range(p):
            row.seen[i] = where_below(row.y[i], infinity, splat(1), splat(0))
            white_error[i] = where_below(row.y[i], infinity, white_error[i], splat(0))
            row.n_seen += row.seen[i]
        mask_square(observed_cov, row.seen, p)
        mask_rows(gain, row.seen, p, d)

    # Three long chains that do not wait for each other: side by side, they overlap.
    lane_cholesky(&root, observed_cov, p)
    lane_cholesky(&obs_root, state.obs_cov, p)
    share = reciprocal(method.obs_discount * state.weight + 1.0)
    lane_whiten(gain, &root, p, d)
    lane_whiten(white_error, &root, p, 1)
    distance = lane_dot(white_error, white_error, p)
    inverse_volume = root.inverse_pivots[0]
    for i in range(1, p):
        inverse_volume *= root.inverse_pivots[i]
    entry = pivot_range(observed_cov, &root, p) + pivot_range(state.obs_cov, &obs_root, p)
    if not is_safe(row, prior_cov, state.obs_cov, &obs_root, entry + distance, p, d):
        return False

    for i in range(d):  # m = a + K'L⁻¹e, P = R - K'K
        entry = prior_mean[i]
        for k in range(p):
            entry += gain[k * d + i] * white_error[k]
        state.mean[i] = entry
        for j in range(i, d):
            entry = prior_cov[i * d + j]
            for k in range(p):
                entry -= gain[k * d + i] * gain[k * d + j]
            state.cov[i * d + j] = state.cov[j * d + i] = entry
    if method.estimator == SPECTRAL or method.standardize:
        lane_root_action(row.std_error, observed_cov, &root, p, True)
    if method.estimator == SPECTRAL:
        if row.complete:
            lane_learn(state, row, &obs_root, method.obs_discount, share, p)
        else:
            lane_learn_from_part(state, row, method.obs_discount, p)
    row.inverse_volume = inverse_volume
    row.exponent = -0.5 * (row.n_seen * log(2 * M_PI) + distance)
    state.loglik += row.exponent
    state.inverse_volume *= inverse_volume
    # A row's own factor is within 1e±120, so the product can be left until it is beyond 1e±150.
    if not (
        all_below(state.inverse_volume, splat(1e150))
        & all_below(splat(1e-150), state.inverse_volume)
    ):
        settle_loglik(state)
    return True

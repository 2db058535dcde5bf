"""The loop of a family of Holt-Winters candidates; channels.pxd has their equations."""

from algebra cimport *
from dlmcov._core.ensemble.channels cimport *
from dlmcov._core.ensemble.holt_winters_ahead cimport report_holt_winters
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.lanes cimport fetch, store
from dlmcov._core.ensemble.mixture cimport place_ahead
from dlmcov._core.ensemble.readings cimport Reading
from dlmcov._core.ensemble.scores cimport SCORE_BLOCK, Outlier, fade, score_error

cdef extern from *:
    const double VAGUE "1e4"  # the variance of an effect that a diffuse row resolves


cdef inline void place_holt_winters(HoltWinters* hw, Arena* arena, const Job* job) noexcept nogil:
    cdef index k = job.n_exog, horizon = longest_horizon(job)
    hw.m[0], hw.m[1], hw.k = job.n_positions[0], job.n_positions[1], k
    hw.settings, hw.shared = take(arena, N_HW_SETTINGS + k), take(arena, shared_size(hw.m, k))
    hw.records = take(arena, job.n_series * record_size(hw.m, k))
    hw.errors, hw.gain, hw.roots = take(arena, k), take(arena, k), take(arena, k * k)
    hw.surprises, hw.echoes = take(arena, k * horizon), take(arena, 2 * horizon)
    place_ahead(&hw.ahead, arena, job)
    hw.scorer.kind, hw.ahead.scorer = HOLT_WINTERS, &hw.scorer
    hw.ahead.temper = job.rules.holt_winters_temper


cdef inline void load_holt_winters(
    HoltWinters* hw, const Job* job, const Family* family, index first
) noexcept nogil:
    cdef index i, size = shared_size(hw.m, hw.k), width = record_size(hw.m, hw.k)
    cdef real* settings = hw.settings
    cdef index n_settings = family.n_settings
    fetch(settings, family.settings + first * n_settings, n_settings, n_settings)
    hw.lags[0] = settings[FIRST_ROOT] + settings[SECOND_ROOT]
    hw.lags[1] = -settings[FIRST_ROOT] * settings[SECOND_ROOT]
    hw.scorer.recent_shares[0], hw.scorer.recent_shares[1] = settings[HW_RECENT_SHARE], splat(0)
    hw.scorer.is_log = hw.ahead.is_log = family.is_log
    hw.counts = hw.shared + N_GAP_TERMS
    hw.cov = hw.counts + hw.m[0]
    hw.channels = hw.cov + hw.k * hw.k
    fill(hw.ahead.trends, 0, longest_horizon(job))
    if job.resumes:
        fetch(hw.shared, family.cov + first * size, size, size)
        for i in range(job.n_series):
            fetch(
                hw.records + i * width, family.records + (i * family.n_candidates + first) * width,
                width, width,
            )
    else:
        fill(hw.shared, 0, size)
        fill(hw.records, 0, job.n_series * width)
        for i in range(hw.k):
            hw.cov[i * hw.k + i] = settings[N_HW_SETTINGS + i]


cdef inline void store_holt_winters(
    const HoltWinters* hw, const Job* job, const Family* family, index first
) noexcept nogil:
    cdef index i, size = shared_size(hw.m, hw.k), width = record_size(hw.m, hw.k)
    store(family.cov + first * size, size, hw.shared, size)
    for i in range(job.n_series):
        store(
            family.records + (i * family.n_candidates + first) * width, width,
            hw.records + i * width, width,
        )


cdef inline void skip_row(HoltWinters* hw, const int64_t* at, index n_active) noexcept nogil:
    """A missing residual is replaced by its forecast."""
    cdef real first = first_gain_at(hw, at), second = hw.settings[SECOND_GAIN]
    cdef real* channel
    cdef index i
    widen_gap(hw.shared, hw)
    hw.shared[GAP_DRIFT] += hw.shared[GAP_VARIANCE] * (
        first * first * (1.0 / hw.m[0]) + second * second * (1.0 / hw.m[1])
    )
    for i in range(hw.k + n_active):
        channel = hw.channels + i * channel_size(hw.m)
        if i >= hw.k:
            channel = record_at(hw, i - hw.k) + N_SCORES + hw.k
        push(channel, next_residual(channel, hw))


cdef inline void take_regressors(
    HoltWinters* hw, const double* exog, const double* direction, real first_gain,
    const int64_t* at,
) noexcept nogil:
    """Find the row's variance q and the coefficients' gain, and condition their covariance."""
    cdef index i, j, k = hw.k
    cdef real* channel
    cdef real variance
    widen_gap(hw.shared, hw)
    variance = hw.shared[GAP_VARIANCE] + hw.shared[GAP_DRIFT]
    fill(hw.shared, 0, N_GAP_TERMS)
    for j in range(k):
        channel = hw.channels + j * channel_size(hw.m)
        hw.errors[j] = exog[j] - predict_channel(channel, hw, at)
        update_channel(channel, splat(exog[j]), first_gain, hw, at)
        for i in range(k if direction != NULL else 0):
            hw.cov[j * k + i] += VAGUE * direction[FIRST_STATIC + j] * direction[FIRST_STATIC + i]
    # A first visit's change is mostly the season's, and so says nothing of the coefficients.
    if is_new(hw, at):
        fill(hw.gain, 0, k)
    else:
        for j in range(k):
            hw.gain[j] = dot(hw.cov + j * k, hw.errors, k)
            variance += hw.gain[j] * hw.errors[j]
    hw.scorer.variance, hw.scorer.precision = variance, reciprocal(variance)
    for j in range(k):
        for i in range(k):
            hw.cov[j * k + i] -= (hw.gain[j] * hw.gain[i]) * hw.scorer.precision
    for j in range(k):
        hw.gain[j] *= hw.scorer.precision


cdef inline real held_excess(real* record, real* of_position, real excess) noexcept nogil:
    """An outlier is held off, unless the row or the season before had one on the same side."""
    cdef real held = choose(excess * record[EXCESS], splat(0), excess)
    held = choose(excess * of_position[0], splat(0), held)
    record[EXCESS] = of_position[0] = excess
    return held


cdef inline void take_value(
    HoltWinters* hw, const Job* job, real* record, const Reading* reading, int64_t kind,
    index n_errors, real first_gain, const int64_t* at,
) noexcept nogil:
    cdef real* channel = record + N_SCORES + hw.k
    cdef real value = splat(reading.values[hw.scorer.is_log]), excess
    cdef Outlier outlier = Outlier(splat(0), splat(0))
    cdef real error = value - predict_channel(channel, hw, at)
    # The first season's errors are of another kind, so the scales count them as one.
    cdef index n_moves = min(reading.n_moves, n_errors - (hw.m[0] - 2) * (n_errors >= hw.m[0]))
    if hw.k:
        error -= dot(record + N_SCORES, hw.errors, hw.k)
    if kind == ORDINARY:
        score_error(&outlier, record, error, reading, n_moves, &hw.scorer, job)
        if n_errors % SCORE_BLOCK == 0:
            fade(record, &job.rules)
    excess = splat(0) if is_new(hw, at) else outlier.excess
    excess = held_excess(record, channel + channel_size(hw.m) + at[hw.m[1] > 1], excess)
    update_channel(channel, value - excess, first_gain, hw, at)
    add_scaled(record + N_SCORES, error - excess, hw.gain, hw.k)


cdef inline Status run_holt_winters(
    HoltWinters* hw, const Job* job, const Reading* readings, Watchdog* watchdog
) noexcept nogil:
    """The candidates forecast once they have seen two whole seasons."""
    cdef const int64_t* at
    cdef index i, t, n_active = job.n_series, n_errors = job.n_errors
    cdef int64_t kind
    cdef real first_gain
    # As in a DLM, only what does not last can be an outlier.
    hw.scorer.leeway = reciprocal(1.0 - hw.settings[FIRST_ROOT] * hw.settings[FIRST_ROOT])
    if job.resumes and n_errors >= 2 * hw.m[0]:
        report_holt_winters(hw, job, readings, 0, n_active)
    for t in range(job.n_rows):
        kind, at = job.kinds[t], job.positions + 2 * t
        if kind == WAITING:
            continue
        while job.stops[n_active - 1] <= t:
            n_active -= 1
        if kind == MISSING:
            skip_row(hw, at, n_active)
        else:
            first_gain, n_errors = first_gain_at(hw, at), n_errors + (kind == ORDINARY)
            take_regressors(
                hw, job.design + t * job.d + FIRST_STATIC,
                direction_at(job, t) if kind == DIFFUSE else NULL, first_gain, at,
            )
            for i in range(n_active):
                take_value(
                    hw, job, record_at(hw, i), readings + (t + 1) * job.n_series + i, kind,
                    n_errors, first_gain, at,
                )
            hw.counts[at[0]] = hw.settings[DISCOUNT] * hw.counts[at[0]] + 1.0
        if n_errors >= 2 * hw.m[0]:
            report_holt_winters(hw, job, readings, t + 1, n_active)
        if interrupted(watchdog, 200.0 * (n_active + hw.k * hw.k)):
            return INTERRUPTED
    return OK

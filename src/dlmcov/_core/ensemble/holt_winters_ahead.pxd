"""The forecasts of Holt-Winters candidates; channels.pxd has their equations."""

from algebra cimport *
from dlmcov._core.ensemble.channels cimport *
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.mixture cimport add_forecasts, has_weight
from dlmcov._core.ensemble.readings cimport Reading
from dlmcov._core.ensemble.symmetric cimport whiten_columns


cdef inline void extrapolate(
    real* out, const real* last, const HoltWinters* hw, index horizon
) noexcept nogil:
    """Go on with the AR(2) from the last two residuals."""
    cdef real residuals[2]
    cdef index h
    copy(residuals, last, 2)
    for h in range(horizon):
        push(residuals, next_residual(residuals, hw))
        out[h] = residuals[RESIDUAL]


cdef inline void add_echoes(
    real* residuals, const HoltWinters* hw, const int64_t* at, index horizon
) noexcept nogil:
    """Each residual comes back every season, through the levels."""
    cdef index h, season
    cdef real* echoes
    for h in range(horizon):
        hw.echoes[h] = first_gain_at(hw, at) * residuals[h]
        hw.echoes[horizon + h] = hw.settings[SECOND_GAIN] * residuals[h]
    for season in range(2):
        echoes = hw.echoes + season * horizon
        for h in range(hw.m[season], horizon):
            residuals[h] += echoes[h - hw.m[season]]
            echoes[h] += echoes[h - hw.m[season]]


cdef inline void forecast_channel(
    real* out, const real* channel, const HoltWinters* hw, const int64_t* at, index horizon
) noexcept nogil:
    cdef index h
    extrapolate(out, channel, hw, horizon)
    add_echoes(out, hw, at, horizon)
    for h in range(horizon):
        out[h] += levels_at(channel, hw, at + 2 * h)
        if is_new(hw, at + 2 * h):
            out[h] = channel[LAST_VALUE]


cdef inline void forecast_variances(
    HoltWinters* hw, const int64_t* at, index horizon
) noexcept nogil:
    """The sums of the squared responses ψ, and what a gap adds to the AR(2)'s own."""
    cdef real gap[N_GAP_TERMS]
    cdef real impulse[2]
    cdef real* variances = hw.ahead.variances
    cdef real* plain = hw.ahead.means  # It is not yet in use.
    cdef real through_levels = hw.shared[GAP_DRIFT]
    cdef index h
    impulse[RESIDUAL], impulse[EARLIER_RESIDUAL], plain[0] = splat(1), splat(0), splat(1)
    extrapolate(plain + 1, impulse, hw, horizon - 1)
    copy(variances, plain, horizon)
    add_echoes(variances, hw, at, horizon)
    copy(gap, hw.shared, N_GAP_TERMS)
    for h in range(horizon):
        widen_gap(gap, hw)
        through_levels += variances[h] * variances[h] - plain[h] * plain[h]
        variances[h] = gap[GAP_VARIANCE] + through_levels


cdef inline void prepare_holt_winters(
    HoltWinters* hw, const Job* job, index n_seen, index horizon
) noexcept nogil:
    """Find what the forecasts of all the series share."""
    cdef const int64_t* at = job.positions + 2 * n_seen
    cdef const double* exog = job.design + n_seen * job.d + FIRST_STATIC
    cdef real* surprises
    cdef real* loadings
    cdef index h, i, j
    forecast_variances(hw, at, horizon)
    for j in range(hw.k):
        surprises = hw.surprises + j * horizon
        forecast_channel(surprises, hw.channels + j * channel_size(hw.m), hw, at, horizon)
        for h in range(horizon):
            surprises[h] = exog[h * job.d + j] - surprises[h]
    copy(hw.roots, hw.cov, hw.k * hw.k)
    whiten_columns(hw.roots, 0, hw.k, hw.k)
    for j in range(hw.k):
        loadings = hw.ahead.loadings + j * horizon
        fill(loadings, 0, horizon)
        for i in range(j, hw.k):
            add_scaled(loadings, hw.roots[j * hw.k + i], hw.surprises + i * horizon, horizon)
        for h in range(horizon):
            hw.ahead.variances[h] += loadings[h] * loadings[h]


cdef inline void split_parts(
    real* parts, const real* channel, real weight, const HoltWinters* hw, const int64_t* at
) noexcept nogil:
    """Add a channel's parts. Its trend is the mean of its levels."""
    cdef real trend = splat(0)
    cdef index i
    for i in range(hw.m[0] + hw.m[1]):
        trend += (1.0 / hw.m[i >= hw.m[0]]) * channel[FIRST_LEVEL + i]
    parts[<index>PART_TREND] += weight * trend
    parts[<index>PART_SEASON] += weight * (levels_at(channel, hw, at) - trend)
    parts[<index>PART_CYCLE] += weight * hw.settings[FIRST_ROOT] * channel[RESIDUAL]


cdef inline void forecast_holt_winters(
    HoltWinters* hw, const ForecastMoments* moments, const Job* job, const real* record,
    index n_seen,
) noexcept nogil:
    cdef const real* coefficients = record + N_SCORES
    cdef const int64_t* at = job.positions + 2 * n_seen
    cdef real* parts = hw.ahead.parts
    cdef index j, horizon = moments.horizon
    forecast_channel(hw.ahead.means, coefficients + hw.k, hw, at, horizon)
    for j in range(hw.k):
        add_scaled(hw.ahead.means, coefficients[j], hw.surprises + j * horizon, horizon)
    if moments.parts != NULL:
        fill(parts, 0, N_PARTS)
        split_parts(parts, coefficients + hw.k, splat(1), hw, at - 2)
        for j in range(hw.k):
            split_parts(parts, hw.channels + j * channel_size(hw.m), -coefficients[j], hw, at - 2)
            parts[<index>PART_REGRESSION] += (
                job.design[(n_seen - 1) * job.d + FIRST_STATIC + j] * coefficients[j]
            )


cdef inline void report_holt_winters(
    HoltWinters* hw, const Job* job, const Reading* readings, index n_seen, index n_active
) noexcept nogil:
    """Add the forecasts after so many rows, for the series that want them."""
    cdef const ForecastMoments* moments
    cdef const real* record
    cdef index i, place, request
    cdef bint prepared
    readings += n_seen * job.n_series
    for request in range(job.n_requests):
        moments = &job.requests[request]
        prepared = False
        for i in range(n_active - 1, -1, -1):
            place, record = origin_of(moments, job, i, n_seen), record_at(hw, i)
            if place < 0:
                break
            if has_weight(moments, place, record, readings + i, &hw.ahead):
                if not prepared:
                    prepare_holt_winters(hw, job, n_seen, moments.horizon)
                    prepared = True
                forecast_holt_winters(hw, moments, job, record, n_seen)
                add_forecasts(moments, place, job, record, readings + i, &hw.ahead)

"""Holt-Winters candidates: a level for each position in one or two seasons (Taylor, 2003).

    r = y - S[i] - W[j]       the residual at positions i and j of the two seasons
    S[i] += (1 - ω) r / c     where c counts the visits to i, discounted by λ
    W[j] += ω r
    e = r - (φ + ρ) r₁ + φ ρ r₂   the error, as the residuals follow an AR(2)

A row costs the same for any period. On the first visit to a position the forecast is the last
value. The recursion is linear, so each regressor goes through it as a *channel* like the series,
and the series' errors are regressed on theirs by recursive least squares.
"""

from algebra cimport *
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.mixture cimport Ahead
from dlmcov._core.ensemble.scores cimport Scorer


cdef struct HoltWinters:
    index m[2]  # the positions in each season
    index k  # the regressors
    real* settings
    real lags[2]  # the AR coefficients
    real* shared
    real* counts
    real* cov
    real* channels
    real* records  # each has the scores, the coefficients, a channel, and each position's excess
    real* errors  # of the regressors' channels
    real* gain
    real* roots
    real* surprises  # each regressor's future values less their forecasts, (k, horizon)
    real* echoes  # (2, horizon)
    Scorer scorer
    Ahead ahead


cdef inline real* record_at(const HoltWinters* hw, index series) noexcept nogil:
    return hw.records + series * record_size(hw.m, hw.k)


cdef inline bint is_new(const HoltWinters* hw, const int64_t* at) noexcept nogil:
    return lane_get(hw.counts + at[0], 0) == 0


cdef inline real levels_at(
    const real* channel, const HoltWinters* hw, const int64_t* at
) noexcept nogil:
    return channel[FIRST_LEVEL + at[0]] + channel[FIRST_LEVEL + hw.m[0] + at[1]]


cdef inline real next_residual(const real* residuals, const HoltWinters* hw) noexcept nogil:
    return hw.lags[0] * residuals[RESIDUAL] + hw.lags[1] * residuals[EARLIER_RESIDUAL]


cdef inline void push(real* residuals, real residual) noexcept nogil:
    residuals[EARLIER_RESIDUAL], residuals[RESIDUAL] = residuals[RESIDUAL], residual


cdef inline real predict_channel(
    const real* channel, const HoltWinters* hw, const int64_t* at
) noexcept nogil:
    if is_new(hw, at):
        return channel[LAST_VALUE]
    return levels_at(channel, hw, at) + next_residual(channel, hw)


cdef inline void update_channel(
    real* channel, real value, real first_gain, const HoltWinters* hw, const int64_t* at
) noexcept nogil:
    cdef real residual = value - levels_at(channel, hw, at)
    if is_new(hw, at):
        channel[FIRST_LEVEL + at[0]], residual = residual, splat(0)
    channel[FIRST_LEVEL + at[0]] += first_gain * residual
    channel[FIRST_LEVEL + hw.m[0] + at[1]] += hw.settings[SECOND_GAIN] * residual
    channel[LAST_VALUE] = value
    push(channel, residual)


cdef inline real first_gain_at(const HoltWinters* hw, const int64_t* at) noexcept nogil:
    cdef real count = hw.settings[DISCOUNT] * hw.counts[at[0]] + 1.0
    return (1.0 - hw.settings[SECOND_GAIN]) * reciprocal(count)


cdef inline void widen_gap(real* gap, const HoltWinters* hw) noexcept nogil:
    """The covariance of the last two residuals, after one more that is not seen."""
    cdef real with_last = hw.lags[0] * gap[GAP_VARIANCE] + hw.lags[1] * gap[GAP_COVARIANCE]
    cdef real with_earlier = (
        hw.lags[0] * gap[GAP_COVARIANCE] + hw.lags[1] * gap[EARLIER_GAP_VARIANCE]
    )
    gap[EARLIER_GAP_VARIANCE], gap[GAP_COVARIANCE] = gap[GAP_VARIANCE], with_last
    gap[GAP_VARIANCE] = 1.0 + hw.lags[0] * with_last + hw.lags[1] * with_earlier

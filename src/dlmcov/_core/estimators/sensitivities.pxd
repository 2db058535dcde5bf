"""Exact derivatives of the filter in the entries of Σ, and each row's score and information.

With Q = L L', H = L⁻¹F', K = L⁻¹F'R and w = L⁻¹e, a change dΣ gives

    dC = H dR                dQ = dC H' + L⁻¹ dΣ L'⁻¹          de = -H da
    dm = da + dC'w + K'(de - dQ w)                             X = dC - dQ K / 2
    dP = dR - K'X - X'K      score = (w'dQ w - tr dQ) / 2 - de'w

and the information between two changes is tr(dQ₁ dQ₂) / 2 + de₁'de₂.
"""

from dlmcov._core.kalman.condition cimport Frame, find_gains, finish_frame, frame_at
from dlmcov._core.kalman.discount cimport inflate_change
from dlmcov._core.kalman.predict cimport propagate
from dlmcov._core.kalman.work cimport *

cdef extern from *:
    const double RECENT_ROWS "16.0"


cdef inline real advance_slope(
    real* mean_slope, real* cov_slope, real* feature, index a, index b,
    Frame frame, const Matrices* now, Work* work, index p, index d,
) noexcept nogil:
    """Take dm and dP past the row, for the entry (a, b) of Σ; return its score.

    `feature` becomes [dQ / √2, de], whose inner products are the information.
    """
    cdef real* forecast_slope = feature  # dQ
    cdef real* error_slope = feature + p * p  # de
    cdef real* cross = work.cross  # dC, then X
    cdef real* pulled = work.vector  # dQ w, then de - dQ w
    cdef const real* w = frame.error
    cdef const real* whitener = frame.whitener
    cdef real score = splat(0)
    cdef double half = 0.5 if a == b else 1
    cdef index i, j
    apply(work.prior_mean, now.transition, mean_slope, d, d)
    propagate(work, now, cov_slope, NULL, d)
    inflate_change(work.prior_cov, now, work, d)
    product(cross, NULL, 1, frame.design, False, work.prior_cov, p, d, d, False)
    multiply_transposed(forecast_slope, cross, frame.design, p, d, p)
    for i in range(p):
        error_slope[i] = -dot(frame.design + i * d, work.prior_mean, d)
        for j in range(p):
            forecast_slope[i * p + j] += half * (
                whitener[i * p + a] * whitener[j * p + b]
                + whitener[i * p + b] * whitener[j * p + a]
            )
    apply(pulled, forecast_slope, w, p, p)
    for i in range(p):
        score += 0.5 * (w[i] * pulled[i] - forecast_slope[i * p + i]) - error_slope[i] * w[i]
        pulled[i] = error_slope[i] - pulled[i]

    add_combination(mean_slope, work.prior_mean, w, cross, p, d)
    add_combination(mean_slope, mean_slope, pulled, frame.gain, p, d)
    product(cross, cross, -0.5, forecast_slope, True, frame.gain, p, p, d, False)
    product(cov_slope, work.prior_cov, -1, frame.gain, True, cross, d, p, d, True)
    product(cov_slope, cov_slope, -1, cross, True, frame.gain, d, p, d, True)
    rescale(forecast_slope, splat(M_SQRT1_2), p * p)
    return score


cdef inline void add_row_slopes(
    Scoring* own, const Matrices* now, Work* work, double obs_discount, index p, index d
) noexcept nogil:
    """After a step: advance every slope, and add the row to the score and information."""
    cdef index a, b, entry = 0, k = n_parameters(p), width = p * p + p
    cdef Frame frame = frame_at(work.frame, p, d)
    cdef real* features = work.extra + p * p
    cdef real* information = features + k * width
    cdef real seen, keep = choose(work.seen.count, splat(obs_discount), splat(1))
    find_gains(frame, work, now, p, d)
    finish_frame(frame, work, now, p, d)
    for a in range(p):
        for b in range(a, p):
            own.score[entry] = keep * own.score[entry] + advance_slope(
                own.mean_slopes + entry * d, own.cov_slopes + entry * d * d,
                features + entry * width, a, b, frame, now, work, p, d,
            )
            entry += 1
    multiply_transposed(information, features, features, k, width, k)
    rescale(own.information, keep, k * k)
    add_scaled(own.information, splat(1), information, k * k)
    entry = 0
    for a in range(p):
        seen = flag_below(work.y[a], splat(INFINITY))
        own.exposure[a] = keep * own.exposure[a] + seen
        own.recent[a] += choose(
            seen, reciprocal(least(own.exposure[a], splat(RECENT_ROWS))), splat(0)
        ) * (information[entry * (k + 1)] - own.recent[a])
        entry += p - a


cdef inline void add_tiny_slopes(
    Scoring* own, const Matrices* now, Work* work, double obs_discount, index p
) noexcept nogil:
    if now.model.d == 1:
        add_row_slopes(own, now, work, obs_discount, p, 1)
    elif now.model.d == 2:
        add_row_slopes(own, now, work, obs_discount, p, 2)
    elif now.model.d == 3:
        add_row_slopes(own, now, work, obs_discount, p, 3)
    else:
        add_row_slopes(own, now, work, obs_discount, p, 4)


cdef inline unrolled add_slopes(
    const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    cdef index p = now.model.p, d = now.model.d
    work.watchdog.effort += n_parameters(p) * step_effort(p, d)
    if not IN_LANES or (WIDTH > 1 and not is_tiny(now.model)):
        add_row_slopes(&state.scoring, now, work, method.obs_discount, p, d)
    elif p == 1:
        add_tiny_slopes(&state.scoring, now, work, method.obs_discount, 1)
    else:
        add_tiny_slopes(&state.scoring, now, work, method.obs_discount, 2)

"""A robust Kalman step for Student-t errors, and the step for rescaled errors or added noise.

Under Student-t errors a row has the weight w = (ν + 2 q) / δ if that is below 1, for δ = e'Q⁻¹e.
The step is then taken as if its forecast covariance were Q / w, and S averages in c w u u'. The
constant c makes S the covariance of normal errors. For Student-t ones, κ S is the scale matrix.

Their covariance Σ = (1 + γ) S also has what the weights cut off, and γ is learnt from that.

It can be the state that is wrong: after a lasting shift, or if an outlier went to resolve a diffuse
start. So P is widened after several outliers in a row, or a gross one just after that start.
"""

from dlmcov._core.kalman.breaks cimport widen_outlying
from dlmcov._core.kalman.conjugate cimport add_student_density
from dlmcov._core.kalman.forms cimport kalman_step
from dlmcov._core.kalman.work cimport *

cdef extern from *:
    const double OUTLYING_WEIGHT "0.4"
    const double GROSS_WEIGHT "0.1"
    const double BREAK_ROWS "3"


cdef inline standalone step_with_noise(
    Status* status, const Matrices* now, const Method* method, State* state, Work* work,
    const double* excess,
) noexcept nogil:
    """The Kalman step with the noise D S D, plus that of the lags, plus `excess` unless NULL."""
    cdef index i, p = now.model.p
    cdef const double* more = <const double*>work.lag_noise if work.unsure else now.noise
    cdef State noisier = state[0]
    noisier.obs_cov = work.part_cov
    copy(noisier.obs_cov, state.obs_cov, p * p)
    for i in range(p * p if now.obs_scale_root != NULL else 0):
        noisier.obs_cov[i] *= now.obs_scale_root[i // p] * now.obs_scale_root[i % p]
    if more != NULL:
        add_scaled(noisier.obs_cov, 1, more, p * p)
    if excess != NULL:
        add_scaled(noisier.obs_cov, 1, excess, p * p)
    status[0] = kalman_step(now, method, &noisier, work, p, now.model.d)
    cholesky(work.obs_root, state.obs_cov, p)


cdef inline standalone change_units(
    Work* work, const double* obs_scale_root, bint back
) noexcept nogil:
    """Turn the observed block of Q, and its factor, into those of D⁻¹e; w stays as it is."""
    cdef index i, j, q = work.seen.size
    cdef double* factors = work.counts
    for i in range(q):
        factors[i] = obs_scale_root[work.seen.places[i]]
        factors[i] = factors[i] if back else 1 / factors[i]
    for i in range(q):
        for j in range(q):
            work.observed_cov[i * q + j] *= factors[i] * factors[j]
            work.observed_root[i * q + j] *= factors[j]


cdef inline double row_weight(const Method* method, const Work* work) noexcept nogil:
    cdef double limit = method.dof + 2 * work.seen.size
    return limit / max(work.distance, limit)


cdef inline double learning_weight(
    const Method* method, const State* state, const Work* work
) noexcept nogil:
    """Return the row's weight in S.

    A gross outlier has none, unless there are so many that S must be off.
    """
    if method.dof == INFINITY or work.is_vague:
        return 1
    if row_weight(method, work) < GROSS_WEIGHT and state.gross[0] < 3:
        return 0
    return method.student_gain * row_weight(method, work)


cdef inline standalone learn_tail(
    const Matrices* now, const Method* method, State* state, const Work* work, double learnt
) noexcept nogil:
    """Average into γ the part of δ that S leaves out, when it takes the share `learnt` of it.

    Beyond 3 (ν + 2 q), a row stands for the mean of a Student-t's whole tail, gross rows included.
    So no outlier counts for more, and γ tends to 0 for normal errors.
    """
    cdef index i, k, p = now.model.p, q = work.seen.size
    cdef double limit = method.dof + 2 * q, whole = work.distance, by_noise = 0, by_forecast = 0
    cdef double error
    if q == 0 or work.is_vague or work.is_stuck or row_weight(method, work) < GROSS_WEIGHT:
        return
    for k in range(q):
        i = work.seen.places[k]
        by_forecast += work.error[i] * work.error[i] / work.forecast_cov[i * (p + 1)]
        error = work.error[i] / (1 if now.obs_scale_root == NULL else now.obs_scale_root[i])
        by_noise += error * error / state.obs_cov[i * (p + 1)]
    if whole > 3 * limit:
        whole = method.student_tail * limit
    whole = (whole - learnt * work.distance) / q * by_noise / by_forecast if by_forecast else 0
    state.tail_mean[0] += (whole - state.tail_mean[0]) / (method.obs_discount * state.weight[0] + 1)
    state.tail[0] = min(max(state.tail_mean[0], 0.0), method.student_excess)


cdef inline void exchange(double* live, double** kept, index n, bint back) noexcept nogil:
    copy(live if back else kept[0], kept[0] if back else live, n)
    kept[0] += n


cdef inline standalone keep_forecast(Work* work, double* kept, index p, bint back) noexcept nogil:
    exchange(work.forecast_cov, &kept, p * p, back)
    exchange(work.observed_cov, &kept, p * p, back)
    exchange(work.observed_root, &kept, p * p, back)
    exchange(work.white_error, &kept, p, back)
    exchange(&work.distance, &kept, 1, back)


cdef inline void judge_state(
    const Matrices* now, State* state, Work* work, double weight
) noexcept nogil:
    cdef bint restarts = state.probation[0] > 0 and weight < GROSS_WEIGHT
    state.strikes[0] = state.strikes[0] + 1 if weight < OUTLYING_WEIGHT else 0
    state.probation[0] = max(state.probation[0] - work.seen.size, 0.0)
    if restarts and state.gross[0] < 3:  # Otherwise it is S that is off.
        state.vague_left[0] += widen_outlying(now, state, work, 1e4)
        state.vague_left[0] = min(state.vague_left[0], <double>now.model.d)
    elif state.strikes[0] > 0 and state.strikes[0] % BREAK_ROWS == 0:
        widen_outlying(now, state, work, 1)


cdef inline standalone student_step(
    Status* status, const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """A first step gives the row's weight. `work` is left with that step's forecast."""
    cdef index p = now.model.p, size = state.common_size
    cdef double* excess = work.kept + size
    copy(work.kept, state.record, size)
    step_with_noise(status, now, method, state, work, NULL)
    if status[0] != OK or work.seen.size == 0:
        return
    if work.is_vague:
        state.probation[0] = now.model.d
        return
    cdef double weight = row_weight(method, work)
    if weight < 1:
        keep_forecast(work, excess + p * p, p, False)
        copy(state.record, work.kept, size)
        copy(excess, work.forecast_cov, p * p)
        rescale(excess, 1 / weight - 1, p * p)
        step_with_noise(status, now, method, state, work, excess)
        keep_forecast(work, excess + p * p, p, True)
    state.gross[0] = 0.9 * state.gross[0] + (weight < GROSS_WEIGHT)
    # With lags, one outlier would spoil several rows.
    if status[0] == OK and now.model.n_lags == 0:
        judge_state(now, state, work, weight)


cdef inline standalone add_robust_density(
    const Method* method, State* state, Work* work
) noexcept nogil:
    """Add the log density of a Student-t with the scale matrix κ Q."""
    cdef double change = -0.5 * work.seen.size * log(method.student_share), distance = work.distance
    work.dof, work.distance = method.dof, distance / method.student_share
    add_student_density(state, work, work.seen.size)
    work.distance, work.log_density = distance, work.log_density + change
    state.loglik[0] += change

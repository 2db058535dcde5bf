"""What one step works in, and leaves behind. q is the size of a vector of observed entries.

With this file come the row's matrices and the primitives of `algebra`.
"""

from dlmcov._core.kalman.matrices cimport *


cdef struct Inflation:
    # For kalman/discount.pxd.
    real* cov  # W
    real* rest  # M, less what the blocks so far explain
    real* row  # scratch, (d,)
    real* seen  # flags for each series
    real* vague
    # The rest follow each other, and go on the adjoint's tape.
    real* fresh  # W, before any of it is held
    real* sweeps  # (d, d): the regressions on the states that are swept out
    real* scales  # D, (d,)
    real* swept  # (d,): the vague states that were swept out, in order, and then -1
    real* idle  # (d,): flags the states that were idle before the row
    real* kept  # (d,): flags those whose W is kept for the next row


cdef struct Work:
    bint has_forecast  # false for a row that only fills the lags
    bint well_conditioned  # the covariance form would have been safe, with a margin
    bint has_u
    bint has_obs_root  # whether `obs_root` holds for every step, as Σ is known
    bint routine  # a literal promise: no gaps, nothing left of any, and no state that waits
    index routine_rows  # how many in a row could have had that promise
    bint has_inflation  # whether `inflation` was formed
    bint is_inflated  # whether W was more than the block rule's share of G P G'
    bint is_vague  # whether any of `vague` is set
    bint is_stuck  # whether any of `stuck` is set
    bint unsure  # whether the lags were uncertain
    Seen seen
    Inflation inflation
    real distance  # w'w
    real log_density
    bint defers_logs  # lanes that keep no densities multiply up |Q|^(-1/2) in `pending` instead
    real pending
    real dof  # of the forecast; infinite unless the model is conjugate
    real* y
    real* forecast_mean  # f
    real* error  # e = y - f
    real* white_error  # w = L⁻¹e, (q,)
    real* std_error  # z, (q,)
    real* u  # what an estimate of Σ averages in
    real* vague  # flags the entries whose forecast was all prior
    real* counts  # scratch for five vectors
    real* scores  # a study's, (3, p)
    real* forecast_cov  # Q
    real* observed_cov  # the observed block of Q, (q, q)
    real* observed_root  # its factor, L'
    real* obs_root  # the factor of S
    real* part_cov  # the same two for the observed block of S
    real* part_root
    real* loadings  # scratch, (p, p)
    real* sorted  # likewise
    real* prior_mean  # a
    real* prior_cov  # R
    real* variances  # the diagonal of R
    real* moved  # G P
    real* cross  # F'R, (p, d)
    real* gain  # K = L⁻¹F'R, (q, d)
    real* innovation  # see condition.pxd
    # passes/workspace.pxd places the rest. The lanes have those that scoring needs.
    real* vector  # scratch for four vectors
    real* matrix  # scratch for five matrices
    real* lapack
    real* inflation_root
    real* rotations  # B, Z and A of smoothers/orthogonal.pxd
    real* stuck  # flags the entries that say nothing of Σ; see estimators/changes.pxd
    real stuck_density  # their log density, given the others
    real* lag_cross
    real* lag_noise
    real* kept  # for a step that is taken again
    real* extra  # scratch for the estimator or the pass
    Work* spare  # for steps taken in the course of a step
    Watchdog* watchdog
    void* inner  # for passes/batched_inner.pxd


cdef inline void place_inflation_record(Inflation* inflation, real* start, index d) noexcept nogil:
    inflation.fresh, inflation.sweeps = start, start + d * d
    inflation.scales, inflation.swept = start + 2 * d * d, start + 2 * d * d + d
    inflation.idle, inflation.kept = inflation.swept + d, inflation.swept + 2 * d


cdef inline void place_work(
    Work* work, const Model* model, Arena* rows, Arena* states, Arena* sinks
) noexcept nogil:
    """Lanes have three arenas: one can live in registers only if all its indexes are literals."""
    cdef index p = model.n_series, d = model.d
    cdef index held = d if model.holds_inflation else 0
    work.has_forecast, work.is_vague, work.unsure, work.dof = True, False, False, splat(INFINITY)
    work.routine, work.routine_rows, work.is_stuck, work.has_obs_root = False, 0, False, False
    work.is_inflated = False
    work.y = take_aligned(rows, p)
    work.forecast_mean = take_aligned(rows, p)
    work.error = take_aligned(rows, p)
    work.white_error = take_aligned(rows, p)
    work.std_error = take_aligned(rows, p)
    work.u = take_aligned(rows, p)
    work.vague = take_aligned(rows, p)
    work.counts = take_aligned(rows, 5 * p)
    work.forecast_cov = take_aligned(rows, p * p)
    work.observed_cov = take_aligned(rows, p * p)
    work.observed_root = take_aligned(rows, factor_size(p))
    work.obs_root = take_aligned(rows, factor_size(p))
    work.part_cov = take_aligned(rows, p * p)
    work.part_root = take_aligned(rows, factor_size(p))
    work.loadings = take_aligned(rows, p * p)
    work.sorted = take_aligned(rows, p * p)
    work.prior_mean = take_aligned(states, mean_size(model))
    work.prior_cov = take_aligned(states, d * d)
    work.variances = take_aligned(states, d)
    work.moved = take_aligned(states, d * d)
    work.cross = take_aligned(states, p * d)
    work.gain = take_aligned(states, p * d)
    work.scores = take_aligned(sinks, 3 * p)
    work.innovation = take_aligned(sinks, innovation_size(p, d))
    work.inflation.seen = take_aligned(sinks, p)
    work.inflation.vague = take_aligned(sinks, p)
    work.inflation.row = take_aligned(sinks, d)
    work.inflation.cov = take_aligned(sinks, held * d)
    work.inflation.rest = take_aligned(sinks, held * d)
    cdef real* record = take_aligned(sinks, inflation_size(held))
    place_inflation_record(&work.inflation, record, 0 if record == NULL else held)

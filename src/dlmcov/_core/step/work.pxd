"""What one step works in, and leaves behind. q is the size of a vector of observed entries.

With this file come the row's matrices and the primitives of `algebra`.
"""

from dlmcov._core.step.matrices cimport *


cdef struct Work:
    bint has_forecast  # false for a row that only fills the lags
    bint calm  # the covariance form would have been safe, with a margin
    bint has_u
    Seen seen
    real distance  # w'w
    real log_density
    bint defers_logs  # lanes that keep no densities multiply up |Q|^(-1/2) in `pending` instead
    real pending
    double dof  # of the forecast; infinite unless the model is conjugate
    real* y
    real* forecast_mean  # f
    real* error  # e = y - f
    real* white_error  # w = L⁻¹e, (q,)
    real* std_error  # z, (q,)
    real* u  # what an estimate of Σ averages in
    real* filled_row  # y, with expectations in its gaps
    real* scores  # a study's, (3, p)
    real* forecast_cov  # Q
    real* observed_cov  # the observed block of Q, (q, q)
    real* observed_root  # its factor, L'
    real* obs_root  # the factor of S
    real* part_cov  # the same two for the observed block of S
    real* part_root
    real* loadings  # see `regress_on_seen`
    real* prior_mean  # a
    real* prior_cov  # R
    real* variances  # the diagonal of R
    real* moved  # G P
    real* cross  # F'R, (p, d)
    real* gain  # K = L⁻¹F'R, (q, d)
    real* frame  # see `make_frame`
    # The rest is for one series only; passes/workspace.pxd places it.
    real* vector  # scratch for four vectors
    real* matrix  # scratch for five matrices
    real* lapack
    real* extra  # the estimator's or the pass's own
    Work* spare  # for steps taken in the course of a step
    Watchdog* watchdog


cdef inline void place_work(
    Work* work, const Model* model, Arena* rows, Arena* states, Arena* sinks
) noexcept nogil:
    """Lanes have three arenas: one can live in registers only if all its indexes are literals."""
    cdef index p = model.n_series, d = model.d
    work.has_forecast, work.dof = True, INFINITY
    work.y = take_aligned(rows, p)
    work.forecast_mean = take_aligned(rows, p)
    work.error = take_aligned(rows, p)
    work.white_error = take_aligned(rows, p)
    work.std_error = take_aligned(rows, p)
    work.u = take_aligned(rows, p)
    work.filled_row = take_aligned(rows, p)
    work.forecast_cov = take_aligned(rows, p * p)
    work.observed_cov = take_aligned(rows, p * p)
    work.observed_root = take_aligned(rows, factor_size(p))
    work.obs_root = take_aligned(rows, factor_size(p))
    work.part_cov = take_aligned(rows, p * p)
    work.part_root = take_aligned(rows, factor_size(p))
    work.loadings = take_aligned(rows, p * p)
    work.prior_mean = take_aligned(states, mean_size(model))
    work.prior_cov = take_aligned(states, d * d)
    work.variances = take_aligned(states, d)
    work.moved = take_aligned(states, d * d)
    work.cross = take_aligned(states, p * d)
    work.gain = take_aligned(states, p * d)
    work.scores = take_aligned(sinks, 3 * p)
    work.frame = take_aligned(sinks, frame_size(p, d))

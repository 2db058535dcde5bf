"""The Kalman filter's measurement update, on the q observed entries of a row.

On those, the innovation e = y - f has the covariance Q = L L', and w = L⁻¹e is its whitened form.
"""

from dlmcov._core.kalman.work cimport *


cdef struct Innovation:
    # What derivatives need of one row. Each missing entry gives a row of zeros.
    real* whitener  # takes the whole innovation, over obs_scale_root, to w, (p, p)
    real* design  # H = L⁻¹F', (p, d)
    real* gain  # K, (p, d)
    real* error  # w, (p,)


cdef inline void factor_forecast(Work* work, bint lapack, index q, index p) noexcept nogil:
    seen_block(work.observed_cov, work.forecast_cov, &work.seen, p)
    factor(work.observed_root, work.observed_cov, q, lapack)


cdef inline void find_gain(Work* work, index q, index p, index d) noexcept nogil:
    """K = L⁻¹F'R"""
    seen_rows(work.gain, work.cross, &work.seen, p, d)
    whiten(work.gain, work.observed_root, q, d)


cdef inline void whiten_error(Work* work, index q, index p) noexcept nogil:
    """w = L⁻¹e"""
    seen_rows(work.white_error, work.error, &work.seen, p, 1)
    whiten(work.white_error, work.observed_root, q, 1)
    work.distance = dot(work.white_error, work.white_error, q)


cdef inline void condition_cov(real* cov, const Work* work, index q, index d) noexcept nogil:
    """P = R - K'K"""
    product(cov, work.prior_cov, -1, work.gain, True, work.gain, d, q, d, True)


cdef inline void condition_mean(real* mean, const Work* work, index q, index d) noexcept nogil:
    """m = a + K'w"""
    add_combination(mean, work.prior_mean, work.white_error, work.gain, q, d)


cdef inline real log_kernel(const Work* work) noexcept nogil:
    """Return the log density of the step's observed entries, but for its determinant."""
    return -0.5 * (work.seen.count * log(2 * M_PI) + work.distance)


cdef inline void add_density(State* state, Work* work, index q) noexcept nogil:
    cdef real log_size = seen_log_determinant(work.observed_root, &work.seen, q)
    work.log_density = log_kernel(work) - 0.5 * log_size
    state.loglik[0] += work.log_density


cdef inline void factor_seen(Work* work, const real* cov, index q, index p) noexcept nogil:
    """work.part_cov = A[o, o], and its factor."""
    seen_block(work.part_cov, cov, &work.seen, p)
    factor(work.part_root, work.part_cov, q, False)


cdef inline Innovation innovation_at(real* start, index p, index d) noexcept nogil:
    return Innovation(start, start + p * p, start + p * (p + d), start + p * (p + 2 * d))


cdef inline void find_gains(
    Innovation innovation, Work* work, const Matrices* now, index p, index d
) noexcept nogil:
    """H, K and w of the step just taken."""
    cdef index q = work.seen.size
    seen_rows(innovation.design, now.design, &work.seen, p, d)
    # The two calls stand apart, so that an unrolled caller knows the size of a whole row.
    if q < p:
        fill(innovation.design + q * d, 0, (p - q) * d)
        fill(work.gain + q * d, 0, (p - q) * d)
        fill(work.white_error + q, 0, p - q)
        whiten(innovation.design, work.observed_root, q, d)
    else:
        whiten(innovation.design, work.observed_root, p, d)
    copy(innovation.gain, work.gain, p * d)
    copy(innovation.error, work.white_error, p)


cdef inline void finish_innovation(
    Innovation innovation, const Work* work, const Matrices* now, index p, index d
) noexcept nogil:
    cdef index i, q = work.seen.size
    for i in range(p * p):
        innovation.whitener[i] = splat(i % (p + 1) == 0)
    seen_rows(innovation.whitener, innovation.whitener, &work.seen, p, p)
    if q < p:
        fill(innovation.whitener + q * p, 0, (p - q) * p)
        whiten(innovation.whitener, work.observed_root, q, p)
    else:
        whiten(innovation.whitener, work.observed_root, p, p)
    if not IN_LANES and now.obs_scale_root != NULL:
        for i in range(p * p):
            innovation.whitener[i] *= now.obs_scale_root[i % p]

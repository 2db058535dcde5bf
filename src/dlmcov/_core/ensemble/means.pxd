"""One series' means and scores under a vector of DLMs, over rows whose gains are known.

A row's m += A e is put off to the next row, where it shares a pass over m with the forecast F'm.

A *peak* is a position in a long season that has had an outlier on the same side twice running. It
is too sharp for the harmonics, so it gets an effect of its own, and the states learn nothing there.
"""

from algebra cimport *
from dlmcov._core.ensemble.gains cimport FIRST_GAIN, LEEWAY, PRECISION, VARIANCE, Candidates, move
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.readings cimport Reading
from dlmcov._core.ensemble.scores cimport SCORE_BLOCK, Outlier, Scorer, fade, score_error

cdef enum:  # what a record has for each position
    PEAK_EFFECT = 0
    LAST_OUTLIER = 1
    N_PEAK_TERMS = 2


cdef inline real update_and_forecast(
    real* mean, const real* gain, real error, const double* design, index d
) noexcept nogil:
    """m += A e and then F'm, over the static states."""
    cdef real even = splat(0), odd = splat(0), first, second
    cdef index j = FIRST_STATIC
    while j + 1 < d:
        first, second = mean[j] + gain[j] * error, mean[j + 1] + gain[j + 1] * error
        mean[j], mean[j + 1] = first, second
        even += first * design[j]
        odd += second * design[j + 1]
        j += 2
    if j < d:
        mean[j] = first = mean[j] + gain[j] * error
        even += first * design[j]
    return even + odd


cdef inline real hold_outlier(real* scores, real* level, real error, real excess) noexcept nogil:
    """Return the part of an error that the states take. Two outliers on a side move the level."""
    cdef real again = excess * scores[EXCESS]
    level[0] += choose(again, excess, splat(0))
    scores[EXCESS] = choose(again, splat(0), excess)
    return error - excess


cdef inline real learn_peak(real* peak, real error, Outlier* outlier) noexcept nogil:
    """Return the error that is left for the states. An effect moves half way to each new value."""
    cdef real is_new = outlier.error * peak[LAST_OUTLIER]
    cdef real is_old = peak[PEAK_EFFECT] * peak[PEAK_EFFECT]
    cdef real gain = choose(is_old, splat(0.5), choose(is_new, splat(1), splat(0)))
    peak[PEAK_EFFECT] += gain * error
    peak[LAST_OUTLIER], outlier.excess = outlier.error, choose(gain, splat(0), outlier.excess)
    return choose(gain, splat(0), error)


cdef inline unrolled filter_series(
    real* record, real* peaks, const Reading* readings, const real* steps,
    const Candidates* candidates, Scorer scorer, const Job* job, index first, index stop,
    index n_errors,
) noexcept nogil:
    """`readings` and `n_errors` are those before the first row."""
    cdef index t, d = candidates.d
    cdef real scores[N_SCORES]
    cdef real moving[FIRST_STATIC]
    cdef real* mean = record + N_SCORES
    cdef const real* gain = mean  # While the error is zero, any finite numbers will do.
    cdef real error = splat(0), forecast
    cdef real* peak = NULL
    cdef Outlier outlier
    cdef bint is_outlier
    copy(scores, record, N_SCORES)
    copy(moving, mean, FIRST_STATIC)
    for t in range(first, stop):
        readings += job.n_series
        add_scaled(moving, error, gain, FIRST_STATIC)
        move(moving, 1, candidates)
        forecast = update_and_forecast(mean, gain, error, job.design + t * job.d, d)
        error = splat(0)
        if job.positions != NULL:
            peak = peaks + N_PEAK_TERMS * peak_position(job, t)
            forecast += peak[PEAK_EFFECT]
        if job.kinds[t] >= DIFFUSE:
            error = (readings.values[scorer.is_log] - (moving[LEVEL] + moving[CYCLE])) - forecast
            gain = steps + FIRST_GAIN
        if job.kinds[t] == ORDINARY:
            scorer.variance, scorer.precision = steps[VARIANCE], steps[PRECISION]
            scorer.leeway, n_errors = steps[LEEWAY], n_errors + 1
            outlier = Outlier(splat(0), splat(0))
            is_outlier = score_error(
                &outlier, scores, error, readings, readings.n_moves, &scorer, job
            )
            if peak != NULL:
                error = learn_peak(peak, error, &outlier)
            if is_outlier:
                error = hold_outlier(scores, &moving[LEVEL], error, outlier.excess)
            else:
                scores[EXCESS] = splat(0)
            if <size_t>n_errors % SCORE_BLOCK == 0:
                fade(scores, &job.rules)
        steps += FIRST_GAIN + d
    copy(record, scores, N_SCORES)
    copy(mean, moving, FIRST_STATIC)
    add_scaled(mean, error, gain, d)

"""From the mixture's moments, which count from a series' first value, to Student-t forecasts."""

from libc.math cimport INFINITY, NAN, sqrt

from dlmcov._core.ensemble.job cimport *

cdef enum:
    FEWEST_FOR_SIGN = 3  # errors; any series may have its first few values above zero


cdef inline bint finish_origin(
    const ForecastMoments* moments, index place, double first, double widening, index n_exog
) noexcept nogil:
    """Variances become scales. Return whether they were sound."""
    cdef index j, horizon = moments.horizon
    cdef double known = 1 if moments.weights[N_WEIGHTS * place + TOTAL] > 0 else NAN
    for j in range(place * horizon, (place + 1) * horizon):
        moments.variances[j] += moments.deviations[j] * moments.deviations[j]
        if not 0 <= moments.variances[j] < INFINITY:
            return False
        moments.means[j] += known * first
        moments.variances[j] = known * widening * sqrt(moments.variances[j])
    for j in range(n_exog * horizon if moments.loadings != NULL else 0):
        moments.loadings[place * n_exog * horizon + j] *= widening
    for j in range(N_PARTS if moments.parts != NULL else 0):
        moments.parts[N_PARTS * place + j] += known * first * (j == PART_TREND)
    return True


cdef inline bint finish_moments(
    const ForecastMoments* moments, unsigned char* unresolved, const Job* job,
    const double* widenings, index n_widenings, double required,
) noexcept nogil:
    """`widenings` turn a deviation into a scale after 0, 1, ... errors.

    An origin is `unresolved` if a diffuse row follows it. `required` is the support that the user
    has vouched for.
    """
    cdef index i, n_seen, place, n_errors
    cdef double* support
    for i in range(job.n_series):
        n_errors = job.n_errors
        for n_seen in range(min(job.stops[i] + 1 - moments.n_origins, 0), job.stops[i] + 1):
            n_errors += n_seen > 0 and job.kinds[n_seen - 1] == ORDINARY
            place = origin_of(moments, job, i, n_seen)
            if place < 0:
                continue
            if not finish_origin(
                moments, place, job.histories[i].first, widenings[min(n_errors, n_widenings - 1)],
                job.n_exog,
            ):
                return False
            unresolved[place] = 0 <= n_seen < job.n_rows and job.kinds[n_seen] == DIFFUSE
            support = moments.weights + N_WEIGHTS * place + SUPPORT
            if support[0] == NONNEGATIVE and n_errors < FEWEST_FOR_SIGN:
                support[0] = required
    return True

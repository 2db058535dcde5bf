"""Adding the paths of filtered replications to the sums of a simulation study."""

from libc.math cimport NAN, isnan, sqrt

from dlmcov._core.records cimport (
    PATH_ERROR,
    PATH_FORECAST_COV,
    PATH_OBS_COV,
    PATH_STD_ERROR,
    Moments,
    Rows,
    index,
)


cdef inline void add_powers(double* sums, double error) noexcept nogil:
    sums[0] += error
    sums[1] += error * error
    sums[2] += (error * error) * (error * error)


cdef inline void add_estimates(Moments* moments, const Rows* rows, index series, index p) noexcept nogil:
    """Upper triangles only."""
    cdef index t, i, j, entry
    cdef const double* cov
    for t in range(rows.n_rows):
        cov = rows.paths[PATH_OBS_COV] + (series * rows.n_rows + t) * p * p
        for i in range(p):
            for j in range(i, p):
                entry = i * p + j
                add_powers(
                    moments.cov_errors + 3 * (t * p * p + entry), cov[entry] - moments.obs_cov[entry]
                )
                if j > i:
                    add_powers(
                        moments.corr_errors + 3 * (t * p * p + entry),
                        cov[entry] / (sqrt(cov[i * p + i] * cov[j * p + j]))
                        - moments.obs_corr[entry],
                    )


cdef inline void add_scores(Moments* moments, const Rows* rows, index series, index p) noexcept nogil:
    cdef index i, position, seen, covered
    cdef double squares, z, error, limit
    for i in range(p):
        seen = covered = 0
        squares = 0
        for position in range(series * rows.n_rows, (series + 1) * rows.n_rows):
            z = rows.paths[PATH_STD_ERROR][position * p + i]
            if isnan(z):
                continue
            error = rows.paths[PATH_ERROR][position * p + i]
            limit = moments.quantiles[position - series * rows.n_rows]
            seen += 1
            squares += z * z
            covered += (
                error * error
                <= limit * limit * rows.paths[PATH_FORECAST_COV][(position * p + i) * p + i]
            )
        moments.scores[2 * series * p + i] = squares / seen if seen else NAN
        moments.scores[(2 * series + 1) * p + i] = <double>covered / seen if seen else NAN


cdef inline void add_replications(
    Moments* moments, const Rows* rows, index count, index p
) noexcept nogil:
    cdef index series
    for series in range(count):
        if p == 2:  # apart, so that it is unrolled
            add_estimates(moments, rows, series, 2)
        else:
            add_estimates(moments, rows, series, p)
        add_scores(moments, rows, series, p)

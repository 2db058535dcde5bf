"""The ensemble's input: some series that share their gaps, and so their Kalman gains.

A *candidate* is a DLM for one series, with all its variances relative to one unknown scale. Its
states are those below, then a coefficient for each regressor, then the seasons' harmonics.
"""

from libc.stdint cimport int64_t

from dlmcov._core.base.records cimport *

cdef enum:
    LEVEL = 0
    SLOPE = 1  # damped
    DRIFT = 2  # a constant slope
    CYCLE = 3  # an AR(1)
    FIRST_STATIC = 4  # from here on G is the identity

cdef enum:  # kinds of row
    WAITING = 0  # before the first value
    MISSING = 1
    DIFFUSE = 2  # its value only fixes the level or a regressor's coefficient, which are diffuse
    ORDINARY = 3

cdef enum:  # a candidate's settings; the states' prior variances and their Ω follow
    NOISE = 0
    DAMPING = 1
    PERSISTENCE = 2  # the cycle's coefficient
    RECENT_SHARE = 3  # of the recent scale in the one that it forecasts with
    N_SETTINGS = 4

cdef enum:  # a candidate's record of one series; the states' means follow
    DEVIANCE = 0  # -2 log-likelihood with old rows fading, but for log(1 + pending)
    PENDING = 1
    RECENT_SCALE = 2
    LASTING_SCALE = 3
    EXCESS = 4  # the part of the last error that was taken for an outlier
    N_SCORES = 5

cdef enum:  # the components of a series
    PART_TREND
    PART_CYCLE
    PART_REGRESSION
    PART_SEASON
    N_PARTS


cdef struct Rules:
    # ensemble/candidates.py has their values and meanings.
    double fading
    double temper
    double recent_discount
    double lasting_discount
    double outlier


cdef struct ForecastMoments:
    # The mixture's forecasts from the last `n_origins` rows of each series.
    index n_origins
    index horizon
    double* weights  # (series, origins, 2): the highest log weight so far, and the sum over it
    double* means  # (series, origins, horizon)
    double* variances
    double* parts  # (series, origins, N_PARTS), or NULL


cdef struct Job:
    Rules rules
    index n_candidates  # a multiple of MAX_LANES
    index d
    index n_exog
    const double* settings  # (candidates, N_SETTINGS + 2 d)
    index n_series
    index n_rows
    const double* y  # (n_rows, series), less each one's first value
    const int64_t* stops  # (series,): where each ends, the latest first
    const int64_t* kinds  # (n_rows,)
    const double* design  # F', (n_rows + horizon, d)
    const double* directions  # the gain of each diffuse row, (rows, d)
    index n_errors  # how many ordinary rows came before these
    bint resumes  # start from `cov` and `records`, and not from the prior
    double* cov  # (candidates, d, d), or NULL
    double* records  # (series, candidates, N_SCORES + d)
    index n_requests
    ForecastMoments requests[2]


cdef struct EnsembleEngine:
    index (*scratch_size)(const Job*) noexcept nogil
    Status (*run)(const Job*, Scratch*) noexcept nogil

"""The ensemble's input: some series that share their gaps, and so their gains.

A *candidate* is a model for one series, with all its variances relative to one unknown scale. A
*family* is a table of candidates of one kind, for the values or for their logarithms.

A DLM candidate's states are those below, then a coefficient for each regressor, then the seasons'
harmonics. channels.pxd describes the other kind.
"""

from libc.math cimport floor
from libc.stdint cimport int64_t

from dlmcov._core.base.records cimport *

cdef enum:  # kinds of family
    DLM = 0
    HOLT_WINTERS = 1

cdef enum:
    MAX_FAMILIES = 4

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

# A DLM candidate's settings. The states' prior variances and their Ω follow, and last the recent
# share that it has once the lasting scale is mature.
cdef enum:
    NOISE = 0
    DAMPING = 1
    PERSISTENCE = 2  # the cycle's coefficient
    RECENT_SHARE = 3  # of the recent scale in the one that it forecasts with
    N_SETTINGS = 4

cdef enum:  # a candidate's record of one series; the states' means follow, and then any peaks
    DEVIANCE = 0  # -2 log-likelihood with old rows fading, but for log(1 + pending)
    PENDING = 1
    RECENT_SCALE = 2
    LASTING_SCALE = 3
    EXCESS = 4  # the part of the last error that was taken for an outlier
    N_SCORES = 5

cdef enum:  # a Holt-Winters candidate's settings; the coefficients' prior variances follow
    DISCOUNT = 0  # λ
    SECOND_GAIN = 1  # ω
    FIRST_ROOT = 2  # φ
    SECOND_ROOT = 3  # ρ
    HW_RECENT_SHARE = 4
    N_HW_SETTINGS = 5

cdef enum:  # one of its channels; S and W follow
    RESIDUAL = 0
    EARLIER_RESIDUAL = 1
    LAST_VALUE = 2
    FIRST_LEVEL = 3

cdef enum:  # what its series share; the counts c, the coefficients' covariance and channels follow
    GAP_VARIANCE = 0  # of the last residual, which is not known in a gap
    GAP_COVARIANCE = 1
    EARLIER_GAP_VARIANCE = 2
    GAP_DRIFT = 3  # the variance that the levels have gained in it
    N_GAP_TERMS = 4

cdef enum:  # the components of a series
    PART_TREND
    PART_CYCLE
    PART_REGRESSION
    PART_SEASON
    N_PARTS

cdef enum:  # what the mixture keeps of its weights
    HIGHEST = 0  # the highest log weight so far
    TOTAL = 1  # the sum of the weights, over the highest
    SUPPORT = 2  # This one is no weight: it is the series' support at that origin.
    N_WEIGHTS = 3

cdef enum:  # the supports, each within the one before
    REAL_LINE = 0
    NONNEGATIVE = 1
    COUNTS = 2

cdef extern from *:
    const double LARGEST_COUNT "1e12"  # Beyond it, that a number is whole says little.


cdef struct Rules:
    # ensemble/candidates.py has their values and meanings.
    double fading
    double temper
    double holt_winters_temper
    bint ties
    bint pools_deviations


cdef struct Rates:
    # How the n-th error enters the scales.
    double recent  # its share in each
    double lasting
    double limit  # of z² = e² / (q s), beyond which lies an outlier
    double maturity  # of the lasting scale before it, from 0 to 1


cdef struct History:
    # What the values alone say of a series. A *tie* is a value equal to the one before it, and a
    # *move* is any other.
    double first  # from which the means count
    double last
    double n_moves
    double recent_moves  # the moves' share of the rows, with the memory of each scale
    double lasting_moves
    double is_positive  # 1 while every value has been
    double support  # the narrowest that has every value


cdef struct ForecastMoments:
    # The mixture's forecasts from the last `n_origins` rows of each series.
    index n_origins
    index horizon
    double* weights  # (series, origins, N_WEIGHTS)
    double* means  # (series, origins, horizon)
    double* variances
    double* deviations  # under `pools_deviations`, the mean of the candidates' own
    double* parts  # (series, origins, N_PARTS), or NULL
    # The rest are NULL unless the forecasts are to be joint.
    double* profiles  # variances without the seasons' swings or the coefficients' errors
    double* trends  # the means of what the trends add, about which the profiles count
    double* loadings  # on the coefficients' whitened errors, (series, origins, n_exog, horizon)


cdef struct Family:
    index kind
    bint is_log
    index n_candidates  # a multiple of MAX_LANES
    index n_settings
    const double* settings  # (candidates, n_settings)
    double* cov  # what the series share, (candidates, ...), or NULL
    double* records  # (series, candidates, ...)


cdef struct Job:
    Rules rules
    index n_rates
    const Rates* rates  # for each kind of family, after 0, 1, ... errors; the last serves for more
    index n_families
    Family families[MAX_FAMILIES]
    index d
    index n_exog
    index n_series
    index n_rows
    const double* y  # (n_rows, series)
    const int64_t* stops  # (series,): where each ends, the latest first
    const int64_t* kinds  # (n_rows,)
    const double* design  # F', (n_rows + horizon, d)
    const double* directions  # the gain of each diffuse row, (rows, d)
    index n_positions[2]  # in each of the two seasons of the Holt-Winters candidates
    const int64_t* positions  # (n_rows + horizon, 2)
    index n_errors  # how many ordinary rows came before these
    History* histories  # (series,); they are brought up to date
    bint resumes  # start from `cov` and `records`, and not from the prior
    double* tape  # the DLMs' gains for series that have no gaps, or NULL; see tape.pxd
    index tape_rows
    bint writes_tape
    index n_requests
    ForecastMoments requests[2]


cdef enum:
    N_HURDLES = 32  # settings of the chance of a sale, and of its size
    N_BLENDS = 3
    N_WINNER_TERMS = 5  # the fields of a `Hurdle`, and the ensemble's share in its mean

cdef enum:  # the rows of the hurdle model's settings
    CHANCE_DISCOUNT
    CHANCE_PULL  # how many rows the long-run rate is worth
    SIZE_DISCOUNT
    SIZE_SHAPE

cdef enum:  # its state for one series; a row of N_HURDLES for each entry of the next list follows
    HURDLE_SUPPORT = 0
    N_VALUES = 1
    N_SALES = 2
    EVIDENCE = 3  # for each blend
    N_HURDLE_TOTALS = EVIDENCE + N_BLENDS

cdef enum:  # These are discounted sums.
    SALES
    ROWS
    CHANCE_SCORE
    SIZE_SUM
    SIZE_COUNT
    SIZE_SCORE
    N_HURDLE_SUMS

cdef enum:
    HURDLE_STATE_SIZE = N_HURDLE_TOTALS + N_HURDLE_SUMS * N_HURDLES


cdef struct HurdleJob:
    double temper
    double fading  # of the scores, at each value
    double prior_odds  # the logarithm of those on the first blend, against each rival
    const double* settings  # (4, N_HURDLES)
    const double* blends
    index n_series
    index n_rows
    index n_origins
    const double* y  # (series, n_rows)
    const double* means  # of the ensemble's one-step forecasts, likewise
    const double* scales
    double* states  # (series, HURDLE_STATE_SIZE); they are brought up to date
    double* winners  # (series, origins, N_WINNER_TERMS)


cdef struct EnsembleEngine:
    index (*scratch_size)(const Job*) noexcept nogil
    index (*tape_size)(const Job*) noexcept nogil
    Status (*run)(const Job*, Scratch*) noexcept nogil
    Status (*run_hurdles)(const HurdleJob*, Scratch*) noexcept nogil


cdef inline const Rates* rates_after(const Job* job, index kind, index n_errors) noexcept nogil:
    return job.rates + kind * job.n_rates + min(n_errors, job.n_rates - 1)


cdef inline index n_peak_positions(const Job* job) noexcept nogil:
    """The DLMs learn peaks in the longer of the Holt-Winters seasons; see means.pxd."""
    return max(job.n_positions[0], job.n_positions[1])


cdef inline index peak_position(const Job* job, index row) noexcept nogil:
    return job.positions[2 * row + (job.n_positions[1] > 1)]


cdef inline const double* direction_at(const Job* job, index row) noexcept nogil:
    """The gain of a diffuse row."""
    cdef index t, n_earlier = 0
    for t in range(row):
        n_earlier += job.kinds[t] == DIFFUSE
    return job.directions + n_earlier * job.d


cdef inline double support_with(double support, double y) noexcept nogil:
    if y < 0:
        return REAL_LINE
    return support if y == floor(y) and y < LARGEST_COUNT else min(support, NONNEGATIVE)


cdef inline index origin_of(
    const ForecastMoments* moments, const Job* job, index series, index n_seen
) noexcept nogil:
    """The place among all the series' origins of that after so many rows; -1 if it is too early."""
    cdef index n_later = job.stops[series] - n_seen
    return (series + 1) * moments.n_origins - 1 - n_later if n_later < moments.n_origins else -1


cdef inline index most_origins(const Job* job) noexcept nogil:
    cdef index i, n_origins = 1
    for i in range(job.n_requests):
        n_origins = max(n_origins, job.requests[i].n_origins)
    return n_origins


cdef inline index longest_horizon(const Job* job) noexcept nogil:
    cdef index i, horizon = 0
    for i in range(job.n_requests):
        horizon = max(horizon, job.requests[i].horizon)
    return horizon


cdef inline index channel_size(const index* m) noexcept nogil:
    """The size of a Holt-Winters channel, for the positions m in its two seasons."""
    return FIRST_LEVEL + m[0] + m[1]


cdef inline index shared_size(const index* m, index k) noexcept nogil:
    return N_GAP_TERMS + m[0] + k * (k + channel_size(m))


cdef inline index record_size(const index* m, index k) noexcept nogil:
    return N_SCORES + k + channel_size(m) + max(m[0], m[1])

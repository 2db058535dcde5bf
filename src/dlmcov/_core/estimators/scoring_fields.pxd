"""The fields that the scoring estimator adds to a record.

Its k parameters are the entries of Σ's upper triangle, row by row.
"""

from libc.string cimport memcpy

from dlmcov._core.base.fields cimport *

cdef enum:
    BUFFER_ROWS = 256  # The estimator keeps so many early rows for its refits.


cdef struct Scoring:
    real* buffered  # rows in the buffer
    real* prior_weight  # n_0, fading under obs_discount
    real* weights  # the sum of the rows' weights under obs_discount
    real* squared_weights
    real* prior_cov  # S_0
    # The log-likelihood near the current Σ is taken to be score'x - x' information x / 2.
    real* score  # (k,)
    real* information  # (k, k)
    real* exposure  # (p,): like `weights`, over the rows in which each series has a value
    real* recent  # (p,): the information on each variance in a recent row
    real* anchor  # the Q at which the derivatives last started; zero if none is set yet
    real* mean_slopes  # ∂m/∂σ, (k, d)
    real* cov_slopes  # ∂P/∂σ, (k, d, d)
    real* start  # the common fields, as they were before the first row
    real* buffer  # rows of [y, exog, 1/δ - 1 and shift of an intervention before y]


cdef inline index n_parameters(index p) noexcept nogil:
    return p * (p + 1) // 2


cdef inline index buffer_width(const Model* model) noexcept nogil:
    return model.p + model.n_exog + 1 + model.d


cdef inline void place_scoring(Table* table, State* state, const Model* model) noexcept nogil:
    cdef index p = model.n_series, d = model.d, k = n_parameters(p)
    cdef Scoring scoring
    scoring.buffered = field(table, "buffered", 1, "count")
    scoring.prior_weight = field(table, "prior_weight", 1, "nonnegative")
    scoring.weights = field(table, "weights", 1, "nonnegative")
    scoring.squared_weights = field(table, "squared_weights", 1, "nonnegative")
    scoring.prior_cov = field(table, "prior_cov", p * p, "covariance")
    scoring.score = field(table, "score", k, "finite")
    scoring.information = field(table, "information", k * k, "covariance")
    scoring.exposure = field(table, "exposure", p, "nonnegative")
    scoring.recent = field(table, "recent", p, "nonnegative")
    scoring.anchor = field(table, "anchor", p * p, "covariance")
    scoring.mean_slopes = field(table, "mean_slopes", k * d, "finite")
    scoring.cov_slopes = field(table, "cov_slopes", k * d * d, "finite")
    scoring.start = field(table, "start", state.common_size, "data")
    scoring.buffer = field(table, "buffer", BUFFER_ROWS * buffer_width(model), "data")
    memcpy(state.estimator_fields, &scoring, sizeof(Scoring))


cdef inline Scoring scoring_of(const State* state) noexcept nogil:
    """The fields are read one by one, so that the compiler drops those that a caller leaves."""
    cdef real** f = <real**>state.estimator_fields
    return Scoring(
        f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7], f[8], f[9], f[10], f[11], f[12], f[13]
    )

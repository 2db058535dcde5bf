"""The table of a filter's fields. Its whole state is one row of numbers, its *record*.

`place_state` is the table. From it come the layout in memory and in lanes, the views that Python
takes, the arrays of a checkpoint, and the rules in filtering/streams/validity.py that a loaded state obeys.
"""

from dlmcov._core.base.real cimport *
from dlmcov._core.base.records cimport *

cdef enum:
    BUFFER_ROWS = 256  # that the scoring estimator keeps for its refits
    MAX_FIELDS = 48


cdef struct Scoring:
    # Its k parameters are the entries of Σ's upper triangle, row by row.
    real* buffered  # rows in the buffer
    real* prior_weight  # n_0, fading under obs_discount
    real* weights  # the sum of the rows' weights under obs_discount
    real* squared_weights
    real* prior_cov  # S_0
    # The log-likelihood near the current Σ is taken to be score'x - x' information x / 2.
    real* score  # (k,)
    real* information  # (k, k)
    real* exposure  # (p,): like `weights`, over each series' own values
    real* recent  # (p,): the information on each variance in a recent row
    real* mean_slopes  # ∂m/∂σ, (k, d)
    real* cov_slopes  # ∂P/∂σ, (k, d, d)
    real* start  # the common fields, as they were before the first row
    real* buffer  # rows of [y, exog, 1/δ - 1 and shift of an intervention before y]


cdef struct Held:
    # What the discounts remember of a row with gaps; see kalman/discount.pxd.
    real* idle  # (d,)
    real* drift  # (d, d)


cdef struct State:
    real* record
    index common_size  # of the fields that every estimator has, which come first
    real* row
    real* lag_rows  # how many rows of lags are filled
    real* square_root  # whether `cov` holds a root of P
    real* square_root_rows
    real* weight  # n
    real* loglik
    real* status
    real* culprit  # the series or state that a failure concerns
    real* waiting  # how many states have a diffuse prior, and wait for their series to begin
    real* vague_left  # how many have begun, and are not yet settled by a row
    real* holding  # whether any state is idle
    real* unsure  # whether any lag is uncertain
    real* strikes  # how many outliers have come in a row
    real* gross  # a fading count of the gross ones
    real* probation  # how many more values must bear out those that settled the state
    real* shrinkage  # λ; see estimators/shrinkage.pxd
    real* mean  # m, (d,); (n_series, d) in a conjugate model
    real* cov  # P or its root, (d, d)
    real* obs_cov  # S, (n_series, n_series)
    real* lags  # (n_lags, n_series), the newest first
    real* lag_cov  # V, their covariance
    real* shortfall  # n - n_i, (n_series,): the rows by which each series' count is behind
    real* young  # for how many more of each series' values its states follow its S_ii
    real* started  # whether each series has had a value
    real* start_mean  # the prior of the waiting states
    real* start_var  # (d,), zero for the others
    Held held
    Scoring scoring


cdef struct Field:
    const char* name
    index size
    const char* rule


cdef struct Table:
    Arena arena
    Field* listing  # where the next field is described, or NULL


cdef inline real* field(
    Table* table, const char* name, index size, const char* rule
) noexcept nogil:
    if table.listing != NULL:
        table.listing[0] = Field(name, size, rule)
        table.listing += 1
    return take_packed(&table.arena, size)


cdef inline index n_parameters(index p) noexcept nogil:
    return p * (p + 1) // 2


cdef inline index buffer_width(const Model* model) noexcept nogil:
    return model.p + model.n_exog + 1 + model.d


cdef inline index place_state(
    State* state, const Model* model, Estimator estimator, real* record, Field* listing
) noexcept nogil:
    """Point `state` into `record`, and return the record's size. Either pointer may be NULL."""
    cdef Table table = Table(Arena(record, 0), listing)
    cdef Scoring* own = &state.scoring
    cdef index p = model.n_series, d = model.d, k = n_parameters(p)
    cdef index n = model.n_lags * p, drifting = d if model.holds_drift else 0
    state.record = record
    state.row = field(&table, "row", 1, "count")
    state.lag_rows = field(&table, "lag_rows", 1, "count")
    state.square_root = field(&table, "square_root", 1, "flag")
    state.square_root_rows = field(&table, "square_root_rows", 1, "count")
    state.weight = field(&table, "weight", 1, "positive")
    state.loglik = field(&table, "loglik", 1, "finite")
    state.status = field(&table, "status", 1, "zero")
    state.culprit = field(&table, "culprit", 1, "count")
    state.waiting = field(&table, "waiting", 1, "count")
    state.vague_left = field(&table, "vague_left", 1, "count")
    state.holding = field(&table, "holding", 1, "flag")
    state.unsure = field(&table, "unsure", 1, "flag")
    state.strikes = field(&table, "strikes", 1, "count")
    state.gross = field(&table, "gross", 1, "nonnegative")
    state.probation = field(&table, "probation", 1, "count")
    state.shrinkage = field(&table, "shrinkage", 1, "share")
    state.shortfall = field(&table, "shortfall", p, "finite")
    state.young = field(&table, "young", p, "count")
    state.started = field(&table, "started", p, "flag")
    state.obs_cov = field(&table, "obs_cov", p * p, "covariance")
    state.mean = field(&table, "mean", mean_size(model), "finite")
    state.cov = field(&table, "cov", d * d, "finite")
    state.start_mean = field(&table, "start_mean", mean_size(model), "finite")
    state.start_var = field(&table, "start_var", d, "nonnegative")
    state.held.idle = field(&table, "idle", drifting, "flag")
    state.held.drift = field(&table, "held_drift", drifting * drifting, "finite")
    state.lags = field(&table, "lags", n, "data")
    state.lag_cov = field(&table, "lag_cov", n * n, "covariance")
    state.common_size = table.arena.used
    if estimator == SCORING:
        own.buffered = field(&table, "buffered", 1, "count")
        own.prior_weight = field(&table, "prior_weight", 1, "nonnegative")
        own.weights = field(&table, "weights", 1, "nonnegative")
        own.squared_weights = field(&table, "squared_weights", 1, "nonnegative")
        own.prior_cov = field(&table, "prior_cov", p * p, "covariance")
        own.score = field(&table, "score", k, "finite")
        own.information = field(&table, "information", k * k, "covariance")
        own.exposure = field(&table, "exposure", p, "nonnegative")
        own.recent = field(&table, "recent", p, "nonnegative")
        own.mean_slopes = field(&table, "mean_slopes", k * d, "finite")
        own.cov_slopes = field(&table, "cov_slopes", k * d * d, "finite")
        own.start = field(&table, "start", state.common_size, "data")
        own.buffer = field(&table, "buffer", BUFFER_ROWS * buffer_width(model), "data")
    return table.arena.used


cdef inline index row_number(const State* state) noexcept nogil:
    return <index>lane_get(state.row, 0)


cdef inline bint is_rooted(const State* state) noexcept nogil:
    """Whether `cov` holds a root. Such a series never enters the lanes."""
    return not IN_LANES and lane_get(state.square_root, 0) != 0


cdef inline Status fail(State* state, Status status, index culprit) noexcept nogil:
    state.status[0] = splat(status)
    state.culprit[0] = splat(culprit)
    return status

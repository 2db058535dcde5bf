"""The fields of a filter's state, which is stored as one row of numbers: its *record*.

`place_common_fields` lists those that every estimator has, and an estimator may add more. From the
list come the layout in memory and in lanes, the views that Python takes, the arrays of a
checkpoint, and the rules that a loaded state must obey.
"""

from dlmcov._core.base.real cimport *
from dlmcov._core.base.records cimport *

cdef enum:
    MAX_FIELDS = 64
    MAX_ESTIMATOR_FIELDS = 16


cdef struct Held:
    # What the discounts remember of a row with gaps; see kalman/discount.pxd.
    real* idle  # (d,)
    real* inflation  # (d, d)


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
    real* vague_left  # how many have begun, and are still diffuse
    real* holding  # whether any state is idle
    real* steady  # whether the last row was taken in the steady state
    real* unsure  # whether any lag is uncertain
    real* strikes  # how many outliers have come in a row
    real* gross  # a fading count of the gross ones
    real* probation  # how many more values must bear out those that resolved the state
    real* tail  # γ, where Σ = (1 + γ) S; see kalman/robust.pxd
    real* tail_mean  # the estimate of γ, before it is held to its range
    real* shrinkage  # the share that it took off the correlations; see estimators/shrinkage.pxd
    real* plain_cov  # S before that
    real* mends_runaway  # whether the state takes the errors of a series that has run away
    real* last_value  # these three are for each series; see estimators/changes.pxd
    real* run_length
    real* squared_changes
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
    real* times  # in continuous time, a usual step and the last time, which the caller keeps
    Held held
    real* estimator_fields[MAX_ESTIMATOR_FIELDS]  # set only by an estimator that has any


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


cdef inline void place_common_fields(Table* table, State* state, const Model* model) noexcept nogil:
    cdef index p = model.n_series, d = model.d
    cdef index n = model.n_lags * p, held = d if model.holds_inflation else 0
    state.record = table.arena.base
    state.row = field(table, "row", 1, "count")
    state.lag_rows = field(table, "lag_rows", 1, "count")
    state.square_root = field(table, "square_root", 1, "flag")
    state.square_root_rows = field(table, "square_root_rows", 1, "count")
    state.weight = field(table, "weight", 1, "positive")
    state.loglik = field(table, "loglik", 1, "finite")
    state.status = field(table, "status", 1, "zero")
    state.culprit = field(table, "culprit", 1, "count")
    state.waiting = field(table, "waiting", 1, "count")
    state.vague_left = field(table, "vague_left", 1, "count")
    state.holding = field(table, "holding", 1, "flag")
    state.unsure = field(table, "unsure", 1, "flag")
    state.strikes = field(table, "strikes", 1, "count")
    state.gross = field(table, "gross", 1, "nonnegative")
    state.probation = field(table, "probation", 1, "count")
    state.shrinkage = field(table, "shrinkage", 1, "share")
    state.shortfall = field(table, "shortfall", p, "finite")
    state.young = field(table, "young", p, "count")
    state.started = field(table, "started", p, "flag")
    state.obs_cov = field(table, "obs_cov", p * p, "covariance")
    state.mean = field(table, "mean", mean_size(model), "finite")
    state.cov = field(table, "cov", d * d, "finite")
    state.start_mean = field(table, "start_mean", mean_size(model), "finite")
    state.start_var = field(table, "start_var", d, "nonnegative")
    state.held.idle = field(table, "idle", held, "flag")
    state.held.inflation = field(table, "held_drift", held * held, "finite")
    state.lags = field(table, "lags", n, "data")
    state.lag_cov = field(table, "lag_cov", n * n, "covariance")
    state.steady = field(table, "steady", 1, "flag")
    state.tail = field(table, "tail", 1, "nonnegative")
    state.tail_mean = field(table, "tail_mean", 1, "finite")
    state.mends_runaway = field(table, "mends_runaway", 1, "flag")
    state.last_value = field(table, "last_value", p, "finite")
    state.run_length = field(table, "run_length", p, "count")
    state.squared_changes = field(table, "squared_changes", p, "nonnegative")
    state.plain_cov = field(table, "plain_cov", p * p * model.holds_plain_cov, "covariance")
    state.times = field(table, "times", 2 * is_continuous(model), "data")
    state.common_size = table.arena.used


cdef inline index place_state(State* state, const Model* model, real* record) noexcept nogil:
    """Point the common fields into `record`, which may be NULL. Return their size."""
    cdef Table table = Table(Arena(record, 0), NULL)
    place_common_fields(&table, state, model)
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

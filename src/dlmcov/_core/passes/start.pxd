"""Writing a prior into a record, and judging its S_0 by a pilot pass."""

from libc.math cimport NAN, fabs, isfinite, isnan
from libc.string cimport memcpy

from dlmcov._core.base.fields cimport State
from dlmcov._core.base.records cimport *

cdef enum:
    YOUNG_ROWS = 32  # after which S changes too slowly for P to need rescaling


cdef struct Prior:
    Strided mean  # laid out as in a record
    Strided cov
    Strided obs_cov
    double weight
    bint diffuse
    bint restarts  # the state's prior stands before each series' first value
    bint follows_obs_cov  # see estimators/proportion.pxd
    bint mends_runaway  # see estimators/changes.pxd
    bint diagonal  # S keeps only its variances
    index n_stationary  # those states are never diffuse
    const int64_t* stationary


cdef inline void set_all(double* out, double value, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        out[i] = value


cdef inline bint find_waiting(State* state, const Prior* prior, index d) noexcept nogil:
    """Fill start_var. Return False if the diffuse states are not independent."""
    cdef index i, j
    for i in range(d):
        state.start_var[i] = state.cov[i * (d + 1)]
    for i in range(prior.n_stationary):
        state.start_var[prior.stationary[i]] = 0
    for i in range(d):
        for j in range(d if state.start_var[i] != 0 else 0):
            if j != i and state.cov[i * d + j] != 0:
                return False
    return True


cdef inline void make_diffuse(State* state, const Model* model, const Prior* prior) noexcept nogil:
    """Independent states each wait for their series, and no discount acts before then."""
    cdef index j, d = model.d
    if not (prior.restarts and find_waiting(state, prior, d)):
        set_all(state.start_var, 0, d)
        state.vague_left[0] = d
        return
    memcpy(state.start_mean, state.mean, mean_size(model) * sizeof(double))
    for j in range(d):
        state.waiting[0] += state.start_var[j] != 0
    state.holding[0] = model.holds_inflation
    set_all(state.held.idle, 1, d * model.holds_inflation)
    set_all(state.young, YOUNG_ROWS * prior.follows_obs_cov, model.n_series)


cdef inline void write_prior(
    State* state, const Model* model, const Prior* prior, index series
) noexcept nogil:
    """The record must hold zeros."""
    cdef index i, p = model.n_series
    memcpy(state.mean, at(prior.mean, series, 0), mean_size(model) * sizeof(double))
    memcpy(state.cov, at(prior.cov, series, 0), model.d * model.d * sizeof(double))
    memcpy(state.obs_cov, at(prior.obs_cov, series, 0), p * p * sizeof(double))
    for i in range(p * p if prior.diagonal else 0):
        state.obs_cov[i] *= i % (p + 1) == 0
    memcpy(state.plain_cov, state.obs_cov, p * p * model.holds_plain_cov * sizeof(double))
    for i in range(p):
        state.squared_changes[i] = min(2 * prior.weight * state.obs_cov[i * (p + 1)], 1e300)
    state.weight[0], state.mends_runaway[0] = prior.weight, prior.mends_runaway
    set_all(state.lags, NAN, model.n_lags * p)
    set_all(state.times, NAN, 2 * is_continuous(model))
    if prior.diffuse:
        make_diffuse(state, model, prior)


cdef inline void hand_over(State* target, const State* source, index d) noexcept nogil:
    """Copy what does not depend on the series through which the states are seen."""
    target.row[0], target.loglik[0] = source.row[0], source.loglik[0]
    target.square_root[0] = source.square_root[0]
    target.square_root_rows[0] = source.square_root_rows[0]
    target.waiting[0], target.vague_left[0] = source.waiting[0], source.vague_left[0]
    memcpy(target.mean, source.mean, d * sizeof(double))
    memcpy(target.cov, source.cov, d * d * sizeof(double))
    memcpy(target.start_mean, source.start_mean, d * sizeof(double))
    memcpy(target.start_var, source.start_var, d * sizeof(double))


cdef inline void judge_errors(
    double* share, double* widest, const double* errors, const double* variances,
    const double* vague, index n_rows, index p,
) noexcept nogil:
    """Find one column's largest Q, and its mean of e² / Q if it has at least four errors."""
    cdef double square, total = 0
    cdef index t, count = 0
    for t in range(n_rows):
        square = errors[t * p] * errors[t * p] / variances[t * p]
        if isfinite(square):
            widest[0] = max(widest[0], variances[t * p])
            if vague[t * p] == 0:
                total, count = total + square, count + 1
    if count >= 4:
        share[0] = min(max(total / count, 1e-8), 1.0)


cdef inline void measure_column(
    double* found, const double* values, index n_rows, index p
) noexcept nogil:
    """Find a column's first value, largest size, mean square and mean squared change, p apart.

    NaN is left out, and a mean of nothing is zero.
    """
    cdef double value, change, largest = 0, squares = 0, changes = 0
    cdef index t, n_values = 0, n_changes = 0
    for t in range(n_rows):
        value = values[t * p]
        change = value - values[(t - 1) * p] if t > 0 else NAN
        if not isnan(value):
            largest = max(largest, fabs(value))
            squares, n_values = squares + value * value, n_values + 1
        if not isnan(change):
            changes, n_changes = changes + change * change, n_changes + 1
    found[0], found[p] = 0 if isnan(values[0]) else values[0], largest
    found[2 * p] = squares / max(n_values, <index>1)
    found[3 * p] = changes / max(n_changes, <index>1)

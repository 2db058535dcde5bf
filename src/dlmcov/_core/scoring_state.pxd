"""What the scoring estimator keeps beside (m, P, S).

Its k = p (p + 1) / 2 parameters are the entries of Σ's upper triangle, row by row.
"""

from dlmcov._core.layout cimport Arena, place_state, take
from dlmcov._core.records cimport Model, State, index

cdef enum:
    FIRST_REFIT = 8
    BUFFER_ROWS = 256


cdef struct ScoringTally:
    double buffered  # rows in the buffer
    double prior_weight  # n_0, fading under obs_discount
    double weights  # the sum of the rows' weights under obs_discount
    double squared_weights


cdef struct Scoring:
    ScoringTally* tally
    double* prior_cov  # S_0
    # The log-likelihood near the current Σ is taken to be score'x - x' information x / 2.
    double* score  # (k,)
    double* information  # (k, k)
    double* mean_slopes  # ∂m/∂σ, (k, d)
    double* cov_slopes  # ∂P/∂σ, (k, d, d)
    double* start  # the state before the first row
    double* buffer  # rows of [y, exog, 1/δ - 1 and shift of an intervention before y]


cdef inline index n_parameters(index p) noexcept nogil:
    return p * (p + 1) // 2


cdef inline index buffer_width(const Model* model) noexcept nogil:
    return model.p + model.n_exog + 1 + model.d


cdef inline index place_scoring(Scoring* own, const Model* model, double* memory) noexcept nogil:
    """Point `own` into `memory`, which starts out as zeros; return the doubles used."""
    cdef Arena arena = Arena(memory, 0)
    cdef index p = model.p, d = model.d, k = n_parameters(p)
    cdef State unplaced
    own.tally = <ScoringTally*>take(&arena, sizeof(ScoringTally) // sizeof(double))
    own.prior_cov = take(&arena, p * p)
    own.score = take(&arena, k)
    own.information = take(&arena, k * k)
    own.mean_slopes = take(&arena, k * d)
    own.cov_slopes = take(&arena, k * d * d)
    own.start = take(&arena, place_state(&unplaced, model, NULL))
    own.buffer = take(&arena, BUFFER_ROWS * buffer_width(model))
    return arena.used


cdef inline index scoring_work_size(const Model* model) noexcept nogil:
    """An anchor for the line search, then scratch for `add_row_slopes` or for `climb`."""
    cdef index p = model.p, k = n_parameters(p)
    return p * p + k * (p * p + p) + k * k + 2 * k + 8 * p * p + 2 * p * model.d

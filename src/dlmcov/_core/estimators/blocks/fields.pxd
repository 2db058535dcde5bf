"""The fields that scoring in blocks adds to a record, and its buffer of rows."""

from libc.math cimport sqrt
from libc.string cimport memcpy

from dlmcov._core.base.fields cimport *


cdef struct Blocks:
    double* buffered  # rows in the buffer
    double* block_first  # the block's first row there
    double* block_stop  # one past its last; zero before the first row
    double* refits  # whether the buffer has every row so far, for a refit to come
    double* prior_weight  # n_0, fading under obs_discount
    double* prior_cov  # S_0
    double* target  # the mean of the blocks' targets, which may be indefinite
    double* counts  # (p, p): the weight in it of the rows in which both series had a value
    double* ages  # (p,): how many values each series has had
    double* precision  # D, the mean over the last block's rows as if they were complete
    double* intervention  # 1/δ - 1 and the shift of any since the last row
    double* start  # the common fields, as they were before the first row
    double* block_start  # the same before the block's first row
    double* buffer


cdef struct Slot:
    # A row of the buffer.
    double* y
    double* exog
    double* scale_root  # the first is zero if the row had no obs_scale
    double* intervention  # before the row


cdef inline index longest_block(const Model* model) noexcept nogil:
    """A block's O(p³) work is then small beside that of its rows."""
    return max(16 * model.p, <index>256)


cdef inline double share_for_lags(double lag_factor, double mean_eigenvalue) noexcept nogil:
    """Return the λ for which ((1 - λ) D⁻¹ + λ S)⁻¹ has the information at all lags.

    The lags add `lag_factor` on average, and nothing along an eigenvector of D S whose eigenvalue
    is 1, where the states have no part.
    """
    return min((1 - 1 / sqrt(lag_factor)) / max(1 - mean_eigenvalue, 1e-3), 0.8)


cdef inline index averages_size(index p) noexcept nogil:
    """The target, the counts and the ages follow each other."""
    return 2 * p * p + p


cdef inline index slot_size(const Model* model) noexcept nogil:
    return 2 * model.p + model.n_exog + 1 + model.d


cdef inline void place_blocks(Table* table, State* state, const Model* model) noexcept nogil:
    cdef index p = model.p
    cdef Blocks blocks
    blocks.buffered = field(table, "buffered", 1, "count")
    blocks.block_first = field(table, "block_first", 1, "count")
    blocks.block_stop = field(table, "block_stop", 1, "count")
    blocks.refits = field(table, "refits", 1, "flag")
    blocks.prior_weight = field(table, "prior_weight", 1, "nonnegative")
    blocks.prior_cov = field(table, "prior_cov", p * p, "covariance")
    blocks.target = field(table, "target", p * p, "finite")
    blocks.counts = field(table, "counts", p * p, "nonnegative")
    blocks.ages = field(table, "ages", p, "count")
    blocks.precision = field(table, "precision", p * p, "covariance")
    blocks.intervention = field(table, "intervention", 1 + model.d, "finite")
    blocks.start = field(table, "start", state.common_size, "data")
    blocks.block_start = field(table, "block_start", state.common_size, "data")
    blocks.buffer = field(table, "buffer", longest_block(model) * slot_size(model), "data")
    memcpy(state.estimator_fields, &blocks, sizeof(Blocks))


cdef inline Blocks blocks_of(const State* state) noexcept nogil:
    cdef Blocks blocks
    memcpy(&blocks, state.estimator_fields, sizeof(Blocks))
    return blocks


cdef inline Slot slot_at(const Model* model, const State* state, index t) noexcept nogil:
    cdef double* y = blocks_of(state).buffer + t * slot_size(model)
    return Slot(y, y + model.p, y + model.p + model.n_exog, y + 2 * model.p + model.n_exog)


cdef inline double surprising_distance(const Model* model, const State* state) noexcept nogil:
    """A row with so large an e'Q⁻¹e moves S by half in its direction, and ends its block."""
    cdef Blocks blocks = blocks_of(state)
    cdef State start
    place_state(&start, model, blocks.block_start)
    return 4 * model.p + start.weight[0] / 2


cdef inline index rows_left(const State* state) noexcept nogil:
    """In the block."""
    return <index>(blocks_of(state).block_stop[0] - blocks_of(state).buffered[0])

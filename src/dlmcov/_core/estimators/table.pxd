"""The table of the estimators of Σ. The general loop knows them through this file alone.

The lanes implement some of them again; `suits_lanes` in base/records.pxd lists which.
"""

from dlmcov._core.estimators.blocks.fields cimport place_blocks
from dlmcov._core.estimators.blocks.scoring cimport (
    before_block_row, blocks_work_size, intervene_in_block, update_in_blocks
)
from dlmcov._core.estimators.buffer cimport remember_intervention
from dlmcov._core.estimators.scoring cimport scoring_work_size
from dlmcov._core.estimators.scoring_fields cimport place_scoring
from dlmcov._core.estimators.scoring_general cimport before_scoring, update_scoring
from dlmcov._core.estimators.spectral_general cimport update_spectral
from dlmcov._core.kalman.work cimport *


cdef struct Estimator:
    # Each function may be NULL.
    const char* name
    # This adds the estimator's fields to a record, behind the common ones.
    void (*place_fields)(Table*, State*, const Model*) noexcept nogil
    # It gets so many doubles in work.extra, and then work.spare too.
    index (*work_size)(const Model*) noexcept nogil
    # These run before the Kalman step on work.y, after a step that made a forecast, and after
    # m += shift and P /= discount.
    void (*before_row)(const Matrices*, State*, const Work*) noexcept nogil
    Status (*update)(Matrices*, const Method*, State*, Work*) noexcept nogil
    void (*intervene)(const Model*, State*, double, const double*) noexcept nogil


cdef inline Estimator estimator_at(int number) noexcept nogil:
    """An estimator's number is its row, as in base/records.pxd."""
    cdef Estimator* rows = [
        Estimator("known", NULL, NULL, NULL, NULL, NULL),
        Estimator("spectral", NULL, NULL, NULL, NULL, NULL),  # `update_estimate` inlines it.
        Estimator(
            "scoring", place_scoring, scoring_work_size, before_scoring, update_scoring,
            remember_intervention,
        ),
        Estimator(
            "block_scoring", place_blocks, blocks_work_size, before_block_row, update_in_blocks,
            intervene_in_block,
        ),
        Estimator(NULL, NULL, NULL, NULL, NULL, NULL),
    ]
    return rows[number]


cdef inline void place_record(
    State* state, const Model* model, int estimator, double* record, Field* listing
) noexcept nogil:
    """Point all the fields into `record`, and describe them in `listing`. Either may be NULL."""
    cdef Table table = Table(Arena(record, 0), listing)
    place_common_fields(&table, state, model)
    if estimator_at(estimator).place_fields != NULL:
        estimator_at(estimator).place_fields(&table, state, model)


cdef inline void before_row(
    const Matrices* now, const Method* method, State* state, const Work* work
) noexcept nogil:
    if method.estimator > SPECTRAL and estimator_at(method.estimator).before_row != NULL:
        estimator_at(method.estimator).before_row(now, state, work)


cdef inline Status update_estimate(
    Matrices* now, const Method* method, State* state, Work* work, bint conjugate, index p
) noexcept nogil:
    """Update S after a step. Algorithm 1 is inlined, so that a literal p unrolls its loops."""
    if method.estimator == SPECTRAL:
        return update_spectral(now, method, state, work, conjugate, p)
    if method.estimator == KNOWN:
        return OK
    return estimator_at(method.estimator).update(now, method, state, work)

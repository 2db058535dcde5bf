"""Holding P over a block of rows in which an estimate of Σ stays fixed.

A change Δ of P becomes M Δ M' a row later, as in steady.pxd. So the Riccati recursion can be taken
over the whole block at once, to first order. If that moves P by less than the sampling error of Σ,
P goes there and is held, and the block's rows need only their means.
"""

from dlmcov._core.kalman.condition cimport find_gains, innovation_at
from dlmcov._core.kalman.row cimport advance_state
from dlmcov._core.kalman.steady cimport (
    find_change, find_closed_loop, is_negligible, stays_negligible
)
from dlmcov._core.kalman.work cimport *

cdef enum:
    FEWEST_HELD = 4  # rows


cdef inline standalone step_on_zeros(
    bint* is_plain, State* after, const Matrices* now, const Method* method, const State* state,
    Work* work,
) noexcept nogil:
    """Take a copy of the state through a row of zeros, which leaves the gains in `work`.

    The step is plain if it neither fails, nor is vague, nor changes the form of P.
    """
    cdef const Model* model = now.model
    cdef Matrices without_inputs = now[0]
    without_inputs.shift = NULL
    place_state(after, model, work.kept)
    copy(after.record, state.record, after.common_size)
    fill(after.mean, 0, model.d)
    fill(work.y, 0, model.p)
    is_plain[0] = (
        advance_state(&without_inputs, method, after, work, False, model.p, model.d) == OK
        and not (work.is_vague or after.holding[0]) and is_rooted(after) == is_rooted(state)
    )


cdef inline bint can_hold(
    const Matrices* now, const Method* method, const State* state, const Work* work
) noexcept nogil:
    """Whether the step just taken could have been one with P held."""
    return (
        work.seen.complete and now.obs_scale_root == NULL and not is_rooted(state)
        and method.obs_discount == 1 and now.model.n_discounts == 0 and has_fixed_system(now.model)
    )


cdef inline standalone try_to_hold(
    const Matrices* now, const Method* method, State* state, Work* work, index n_rows, double weight
) noexcept nogil:
    """Set `state.steady` if P is held for the next n_rows. S is worth `weight` rows."""
    cdef index p = now.model.p, d = now.model.d
    cdef double* change = work.matrix
    cdef double* loop = change + d * d
    cdef double* scratch = loop + d * d
    cdef double* scales = work.vector
    cdef bint is_plain = False
    cdef State after
    if n_rows >= FEWEST_HELD:
        step_on_zeros(&is_plain, &after, now, method, state, work)
    if not is_plain:
        return
    find_change(change, scales, state.cov, after.cov, min(0.1, 2 / sqrt(weight)), d)
    if not is_negligible(change, scales, d):
        return
    find_gains(innovation_at(work.innovation, p, d), work, now, p, d)
    find_closed_loop(loop, work.innovation + p * p, work.gain, now, scratch)
    if stays_negligible(change, loop, scales, n_rows, d, scratch):
        add_scaled(state.cov, 1, change, d * d)
        state.steady[0] = True

"""The backward loops of tape.pxd in lanes. FFBS and the adjoint are unrolled for tiny models."""

from dlmcov._core.passes.tape cimport differentiate_rows, read_any_tape, sample_rows
from dlmcov._core.kalman.matrices cimport *

cdef enum:
    TINY_BUFFER = 14 * TINY_STATES * TINY_STATES + 16 * GAP


cdef inline void read_tiny_tape(
    Matrices* now, const Tape* tape, LaneGroup* group, index d
) noexcept nogil:
    cdef real for_sampling[TINY_BUFFER]
    cdef real for_one_series[TINY_BUFFER]
    cdef real for_two_series[TINY_BUFFER]
    if tape.normals != NULL:
        sample_rows(now, tape, group, Arena(&for_sampling[0], 0), d)
    elif now.model.p == 1:
        differentiate_rows(now, tape, group, Arena(&for_one_series[0], 0), 1, d)
    else:
        differentiate_rows(now, tape, group, Arena(&for_two_series[0], 0), 2, d)
    unpoison(for_sampling, &for_sampling[0] + TINY_BUFFER)
    unpoison(for_one_series, &for_one_series[0] + TINY_BUFFER)
    unpoison(for_two_series, &for_two_series[0] + TINY_BUFFER)


cdef inline unrolled read_few_states(
    const Model* model, const Tape* tape, LaneGroup* group, real* memory
) noexcept nogil:
    cdef Arena arena = Arena(memory, 0)
    cdef Matrices now
    open_matrices(&now, model, group.series, take(&arena, matrices_size(model)))
    if model.d == 1:
        read_tiny_tape(&now, tape, group, 1)
    elif model.d == 2:
        read_tiny_tape(&now, tape, group, 2)
    elif model.d == 3:
        read_tiny_tape(&now, tape, group, 3)
    else:
        read_tiny_tape(&now, tape, group, 4)


cdef inline void run_lanes_back(
    const Model* model, const Tape* tape, LaneGroup* group, Scratch* scratch
) noexcept nogil:
    if is_tiny(model) and tape.gains == NULL and not is_continuous(model):
        read_few_states(model, tape, group, <real*>scratch.for_lanes)
    elif WIDTH > 1:  # One lane has nothing to add to the general route's loops.
        read_any_tape(model, tape, group, <real*>scratch.for_lanes)

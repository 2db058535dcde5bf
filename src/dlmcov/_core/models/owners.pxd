"""A state's *owner* is the one series that it ever moves, directly or through G."""

from dlmcov._core.base.records cimport *

cdef enum:
    SEVERAL_SERIES = -1
    NO_SERIES = -2


cdef inline bint join_owner(int64_t* owner, int64_t other) noexcept nogil:
    """Add a series to those that a state moves. Return whether that changed its owner."""
    if other == NO_SERIES or owner[0] == other or owner[0] == SEVERAL_SERIES:
        return False
    owner[0] = other if owner[0] == NO_SERIES else SEVERAL_SERIES
    return True


cdef inline void find_owners(
    int64_t* owners, const double* design, const double* transition, index p, index d
) noexcept nogil:
    """Only the zeros of F' and G matter. A state without an owner gets a negative number."""
    cdef index i, j
    cdef bint changed = transition != NULL
    for j in range(d):
        owners[j] = NO_SERIES
        for i in range(p):
            if design[i * d + j] != 0:
                join_owner(&owners[j], i)
    while changed:
        changed = False
        for i in range(d):
            for j in range(d):
                if transition[i * d + j] != 0:
                    changed |= join_owner(&owners[j], owners[i])

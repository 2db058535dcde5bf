"""The number that the step is written in: one series' value, or one for each of WIDTH series."""

from libc.math cimport INFINITY


cdef extern from "real.h" nogil:
    enum: WIDTH
    enum: IN_LANES
    ctypedef double real

    real splat "REAL(splat)"(double x)
    real gather "REAL(gather)"(const double** sources, Py_ssize_t offset)
    real count_from "REAL(count_from)"(double first)
    double lane_get "REAL(get)"(const real* x, Py_ssize_t lane)
    double lane_sum "REAL(sum)"(real x)
    bint all_below "REAL(all_below)"(real a, real b)
    real where_below "REAL(where_below)"(real a, real b, real then, real otherwise)
    real rsqrt "REAL(rsqrt)"(real x)
    real reciprocal "REAL(reciprocal)"(real x)
    real logarithm "REAL(log)"(real x)

    # A return type: kept out of line for one series, and inlined in lanes, which live in registers.
    ctypedef void rare "RARE void"

cdef extern from "guards.h" nogil:
    enum: GAP  # numbers after each piece of an arena; 0 unless sanitized
    void poison(const void* start, const void* stop)
    void unpoison(const void* start, const void* stop)  # before memory goes back to its owner


cdef struct Arena:
    # Nothing in the core allocates: arrays are taken from the caller's memory.
    real* base  # NULL while only counting
    Py_ssize_t used


cdef struct Seen:
    # The observed entries of a row. One series drops the others; lanes mask them.
    bint complete
    real count
    Py_ssize_t size  # q, the length of a vector of observed entries: `count`, or p if masked
    const real* y
    Py_ssize_t* places  # where the entries came from, if others were dropped


cdef inline real least(real a, real b) noexcept nogil:
    return where_below(a, b, a, b)


cdef inline real most(real a, real b) noexcept nogil:
    return where_below(a, b, b, a)


cdef inline real root_of(real x) noexcept nogil:
    """√x, and zero where x is not clearly positive."""
    return where_below(x, splat(1e-300), splat(0), x * rsqrt(x))


cdef inline real choose(real flag, real then, real otherwise) noexcept nogil:
    """Take `then` in the lanes whose flag is positive."""
    return where_below(splat(0), flag, then, otherwise)


cdef inline real flag_below(real a, real b) noexcept nogil:
    return where_below(a, b, splat(1), splat(0))


cdef inline real if_observed(real y, real then, real otherwise) noexcept nogil:
    """A missing value is NaN, which is below nothing."""
    return where_below(y, splat(INFINITY), then, otherwise)


cdef inline real is_observed(real y) noexcept nogil:
    return flag_below(y, splat(INFINITY))


cdef inline bint none_set(real flags) noexcept nogil:
    return all_below(flags, splat(0.5))


cdef inline real* take_packed(Arena* arena, Py_ssize_t size) noexcept nogil:
    """Take a piece with no gap after it, as in a record."""
    arena.used += size
    return arena.base + (arena.used - size) if arena.base != NULL else NULL


cdef inline real* guarded(real* piece, Py_ssize_t size, const Arena* arena) noexcept nogil:
    if GAP > 0 and arena.base != NULL:
        unpoison(piece, piece + size)
        poison(piece + size, arena.base + arena.used)
    return piece


cdef inline real* take(Arena* arena, Py_ssize_t size) noexcept nogil:
    return guarded(take_packed(arena, size + GAP), size, arena)


cdef inline real* take_aligned(Arena* arena, Py_ssize_t size) noexcept nogil:
    """Take a piece that starts on a cache line, where vectors load quickest."""
    if IN_LANES:
        return take(arena, size)
    cdef size_t start = <size_t>take_packed(arena, size + GAP + 7)
    return guarded(<real*>((start + 63) & ~<size_t>63), size, arena)

"""The vocabulary of every file in the core: C's mathematics, the records and compiler hints."""

from libc.math cimport (
    INFINITY, M_PI, M_SQRT1_2, NAN, copysign, fabs, isnan, lgamma, log, log1p, sqrt
)

from dlmcov._core.base.records cimport *

cdef extern from "simd.h" nogil:
    bint is_literal "__builtin_constant_p"(index size)  # after inlining
    void prefetch "__builtin_prefetch"(const void* address, int to_write, int locality)
    void assume(bint fact)
    index opaque(index x)  # x itself, but nothing that depends on it is hoisted out of a loop

    # Return types. Every call inside an `unrolled` function is inlined, so sizes passed as
    # literals unroll its loops; a `standalone` function is never inlined.
    ctypedef void unrolled "UNROLLED void"
    ctypedef void standalone "__attribute__((noinline)) void"

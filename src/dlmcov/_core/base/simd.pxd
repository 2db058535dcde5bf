"""The processor's vector type, and compiler hints; see simd.h."""

cdef extern from "simd.h" nogil:
    enum: LANES
    ctypedef double lane_t

    lane_t splat "LANE(splat)"(double x)
    double lane_get "LANE(get)"(const lane_t* x, Py_ssize_t i)
    lane_t lane_load(const double* source)
    lane_t lane_load_first(const double* source, Py_ssize_t n)
    void lane_store(double* target, lane_t x)
    void lane_store_first(double* target, lane_t x, Py_ssize_t n)
    lane_t count_from "LANE(count_from)"(double first)
    void transpose_block(double* out, Py_ssize_t out_stride, const double* a, Py_ssize_t stride)
    double lane_sum "LANE(sum)"(lane_t x)
    bint all_below "LANE(all_below)"(lane_t a, lane_t b)
    lane_t where_below "LANE(where_below)"(lane_t a, lane_t b, lane_t then, lane_t otherwise)
    lane_t rsqrt "LANE(rsqrt)"(lane_t x)
    lane_t reciprocal "LANE(reciprocal)"(lane_t x)
    lane_t lane_log(lane_t x)
    bint is_literal "__builtin_constant_p"(Py_ssize_t size)  # after inlining
    void assume(bint fact)

    # Return types. Every call inside an `unrolled` function is inlined, so sizes passed as
    # literals unroll its loops; a `standalone` function is never inlined.
    ctypedef void unrolled "UNROLLED void"
    ctypedef void standalone "__attribute__((noinline)) void"

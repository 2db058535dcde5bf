"""The processor's vector type; see simd.h. The prelude comes with it."""

from dlmcov._core.base.prelude cimport *

cdef extern from "simd.h" nogil:
    enum: LANES
    enum: VECTOR_REGISTERS
    enum: HAS_MASKS  # whether part of a vector is as quick to load and store as the whole
    ctypedef double lane_t

    lane_t splat "LANE(splat)"(double x)
    double lane_get "LANE(get)"(const lane_t* x, index i)
    lane_t lane_load(const double* source)
    lane_t lane_load_first(const double* source, index n)
    void lane_store(double* target, lane_t x)
    void lane_store_first(double* target, lane_t x, index n)
    lane_t count_from "LANE(count_from)"(double first)
    void lane_transpose(lane_t* rows)
    double lane_sum "LANE(sum)"(lane_t x)
    bint all_below "LANE(all_below)"(lane_t a, lane_t b)
    unsigned int nonzero_lanes(lane_t x)  # has a bit for each
    int lowest_bit "__builtin_ctz"(unsigned int bits)
    lane_t where_below "LANE(where_below)"(lane_t a, lane_t b, lane_t then, lane_t otherwise)
    lane_t rsqrt "LANE(rsqrt)"(lane_t x)
    lane_t reciprocal "LANE(reciprocal)"(lane_t x)
    lane_t lane_split(lane_t x, lane_t* power)
    lane_t lane_log(lane_t x)
    lane_t lane_exp(lane_t x)

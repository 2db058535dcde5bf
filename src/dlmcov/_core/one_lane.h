/* The functions of simd.h for a single lane: a plain double. */
#define LANES 1
typedef double lane_t;

LANE_INLINE lane_t lane_splat(double x) { return x; }
LANE_INLINE lane_t lane_count_from(double first) { return first; }
LANE_INLINE double lane_get(const lane_t *x, ptrdiff_t i) { return *x; }
LANE_INLINE double lane_sum(lane_t x) { return x; }
LANE_INLINE lane_t lane_load(const double *from) { return *from; }
LANE_INLINE lane_t lane_load_first(const double *from, ptrdiff_t n) { return *from; }
LANE_INLINE lane_t lane_gather(const double *const *from, ptrdiff_t at) { return from[0][at]; }
LANE_INLINE void lane_store(double *to, lane_t x) { *to = x; }
LANE_INLINE void lane_store_first(double *to, lane_t x, ptrdiff_t n) { *to = x; }
LANE_INLINE int lane_all_below(lane_t a, lane_t b) { return a < b; }
LANE_INLINE lane_t lane_rsqrt(lane_t x) { return sqrt(x) * (1 / x); /* the two run side by side */ }
LANE_INLINE lane_t lane_reciprocal(lane_t x) { return 1 / x; }
LANE_INLINE lane_t lane_log(lane_t x) { return log(x); }

LANE_INLINE lane_t lane_where_below(lane_t a, lane_t b, lane_t then, lane_t otherwise) {
    return a < b ? then : otherwise;
}

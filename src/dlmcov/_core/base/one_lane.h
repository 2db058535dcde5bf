/* The functions of simd.h for a single lane: a plain double. */
#ifndef DLMCOV_ONE_LANE_H
#define DLMCOV_ONE_LANE_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if !defined(__GNUC__) && !defined(__clang__)
#error "dlmcov needs the vector extensions of GCC or Clang (on Windows: MinGW-w64 or clang-cl)"
#endif

#define LANE_INLINE static inline __attribute__((always_inline))

LANE_INLINE double one_splat(double x) { return x; }
LANE_INLINE double one_count_from(double first) { return first; }
LANE_INLINE double one_get(const double *x, ptrdiff_t i) { return *x; }
LANE_INLINE double one_sum(double x) { return x; }
LANE_INLINE int one_all_below(double a, double b) { return a < b; }
LANE_INLINE double one_rsqrt(double x) { return sqrt(x) * (1 / x); /* the two run side by side */ }
LANE_INLINE double one_reciprocal(double x) { return 1 / x; }
LANE_INLINE double one_log(double x) { return log(x); }
LANE_INLINE double one_gather(const double *const *from, ptrdiff_t at) { return from[0][at]; }

LANE_INLINE double one_where_below(double a, double b, double then, double otherwise) {
    return a < b ? then : otherwise;
}

#endif

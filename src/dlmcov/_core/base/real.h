/* The step's number: a double for one series, or with DLMCOV_BATCHED a vector of series. */
#ifdef DLMCOV_BATCHED
#include "simd.h"
typedef lane_t real;
#define WIDTH LANES
#define IN_LANES 1
#define REAL(f) LANE(f)
#define RARE
#else
#include "one_lane.h"
typedef double real;
#define WIDTH 1
#define IN_LANES 0
#define REAL(f) one_##f
#define RARE __attribute__((noinline))
#endif

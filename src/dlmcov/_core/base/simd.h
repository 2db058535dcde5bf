/* One double in each SIMD lane. Cython sees lane_t as a double, so `a * b + c` in a .pxd file
 * is vector code of whatever width this header picks. Only what Cython cannot spell is here. */
#ifndef DLMCOV_SIMD_H
#define DLMCOV_SIMD_H

#include "guards.h"
#include "one_lane.h"

/* With every access instrumented, inlining everything would take many minutes to compile. */
#ifdef SANITIZED
#define UNROLLED __attribute__((noinline))
#else
#define UNROLLED __attribute__((flatten, noinline))
#endif

#if defined(__AVX512F__) || defined(__aarch64__)
#define VECTOR_REGISTERS 32
#else
#define VECTOR_REGISTERS 16
#endif

#define HAS_MASKS (LANES == 8)
#define assume(fact) ((fact) ? (void)0 : __builtin_unreachable())

LANE_INLINE ptrdiff_t opaque(ptrdiff_t x) {
    __asm__ volatile("" : "+r"(x));
    return x;
}

#ifdef DLMCOV_ONE_LANE
#define LANES 1
#define LANE(f) one_##f
typedef double lane_t;
typedef uint64_t lane_bits_t;
#define lane_load(from) (*(from))
#define lane_load_first(from, n) (*(from))
#define lane_store(to, x) (*(to) = (x))
#define lane_store_first(to, x, n) (*(to) = (x))
#define lane_transpose(v) ((void)0)
#define nonzero_lanes(x) ((x) != 0)
#else
#define LANE(f) lane_##f

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

typedef double lane_t __attribute__((vector_size(8 * LANES)));
typedef uint64_t lane_bits_t __attribute__((vector_size(8 * LANES)));

#define EACH_LANE(i) for (int i = 0; i < LANES; i++)

LANE_INLINE lane_t lane_splat(double x) { return x - (lane_t){0}; }
LANE_INLINE double lane_get(const lane_t *x, ptrdiff_t i) { return (*x)[i]; }
LANE_INLINE void lane_store(double *to, lane_t x) { memcpy(to, &x, sizeof x); }

LANE_INLINE lane_t lane_load(const double *from) {
    lane_t x;
    memcpy(&x, from, sizeof x);
    return x;
}

LANE_INLINE lane_t lane_gather(const double *const *from, ptrdiff_t offset) {
    lane_t x = {0};
    EACH_LANE(i) x[i] = from[i][offset];
    return x;
}

/* The first 0 < n <= LANES entries; the memory behind them is not touched. */
#if LANES == 8
LANE_INLINE lane_t lane_load_first(const double *from, ptrdiff_t n) {
    return _mm512_maskz_loadu_pd((1u << n) - 1, from);
}
LANE_INLINE void lane_store_first(double *to, lane_t x, ptrdiff_t n) {
    _mm512_mask_storeu_pd(to, (1u << n) - 1, x);
}
#elif LANES == 4 /* AVX2's masked moves are slow on AMD's processors */
LANE_INLINE lane_t lane_load_first(const double *from, ptrdiff_t n) {
    if (n == 4) return lane_load(from);
    __m128d low = n > 1 ? _mm_loadu_pd(from) : _mm_load_sd(from);
    return _mm256_set_m128d(n > 2 ? _mm_load_sd(from + 2) : _mm_setzero_pd(), low);
}
LANE_INLINE void lane_store_first(double *to, lane_t x, ptrdiff_t n) {
    if (n == 4) return lane_store(to, x);
    if (n == 1) return (void)(to[0] = x[0]);
    _mm_storeu_pd(to, _mm256_castpd256_pd128(x));
    if (n > 2) to[2] = x[2];
}
#else
LANE_INLINE lane_t lane_load_first(const double *from, ptrdiff_t n) {
    return (lane_t){from[0], n > 1 ? from[1] : 0};
}
LANE_INLINE void lane_store_first(double *to, lane_t x, ptrdiff_t n) {
    to[0] = x[0];
    if (n > 1) to[1] = x[1];
}
#endif

/* Transpose the square whose rows are v[0] to v[LANES - 1]. */
LANE_INLINE void lane_transpose(lane_t *v) {
#if LANES == 8
    lane_t t[8], u[8];
#pragma GCC unroll 4
    for (int i = 0; i < 8; i += 2) {
        t[i] = _mm512_unpacklo_pd(v[i], v[i + 1]);
        t[i + 1] = _mm512_unpackhi_pd(v[i], v[i + 1]);
    }
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        int j = i + (i & 2);
        u[j] = _mm512_shuffle_f64x2(t[j], t[j + 2], 0x88);
        u[j + 2] = _mm512_shuffle_f64x2(t[j], t[j + 2], 0xdd);
    }
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        v[i] = _mm512_shuffle_f64x2(u[i], u[i + 4], 0x88);
        v[i + 4] = _mm512_shuffle_f64x2(u[i], u[i + 4], 0xdd);
    }
#elif LANES == 4
    lane_t t[4] = {_mm256_unpacklo_pd(v[0], v[1]), _mm256_unpackhi_pd(v[0], v[1]),
                   _mm256_unpacklo_pd(v[2], v[3]), _mm256_unpackhi_pd(v[2], v[3])};
    for (int i = 0; i < 2; i++) {
        v[i] = _mm256_permute2f128_pd(t[i], t[i + 2], 0x20);
        v[i + 2] = _mm256_permute2f128_pd(t[i], t[i + 2], 0x31);
    }
#else
    lane_t first = {v[0][0], v[1][0]}, second = {v[0][1], v[1][1]};
    v[0] = first, v[1] = second;
#endif
}

/* first, first + 1, ... */
LANE_INLINE lane_t lane_count_from(double first) {
    lane_t x = {0};
    EACH_LANE(i) x[i] = i;
    return x + first;
}

LANE_INLINE double lane_sum(lane_t x) {
#if LANES == 8
    return _mm512_reduce_add_pd(x);
#elif LANES == 4
    return (x[0] + x[2]) + (x[1] + x[3]);
#else
    return x[0] + x[1];
#endif
}

/* One bit for each lane that is not zero, or is NaN. */
LANE_INLINE unsigned nonzero_lanes(lane_t x) {
#if LANES == 8
    return _mm512_cmp_pd_mask(x, _mm512_setzero_pd(), _CMP_NEQ_UQ);
#elif LANES == 4
    return _mm256_movemask_pd(_mm256_cmp_pd(x, _mm256_setzero_pd(), _CMP_NEQ_UQ));
#else
    return (x[0] != 0) | (x[1] != 0) << 1;
#endif
}

/* Whether a < b in every lane; a NaN makes it false. */
LANE_INLINE int lane_all_below(lane_t a, lane_t b) {
#if LANES == 8
    return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ) == 0xff;
#elif LANES == 4
    return _mm256_movemask_pd((lane_t)(a < b)) == 0xf;
#elif defined(__aarch64__)
    return vminvq_u32((uint32x4_t)(a < b)) != 0;
#else
    return (a[0] < b[0]) & (a[1] < b[1]);
#endif
}

/* a < b ? then : otherwise, lane by lane. */
LANE_INLINE lane_t lane_where_below(lane_t a, lane_t b, lane_t then, lane_t otherwise) {
    lane_bits_t below = (lane_bits_t)(a < b);
    return (lane_t)((below & (lane_bits_t)then) | (~below & (lane_bits_t)otherwise));
}

/* 1 / sqrt(x). With AVX-512, a 14-bit estimate and one fourth-order correction beat the divider. */
LANE_INLINE lane_t lane_rsqrt(lane_t x) {
#if LANES == 8
    lane_t r = _mm512_rsqrt14_pd(x), h = 1.0 - (x * r) * r;
    return r + (r * h) * (0.5 + h * (0.375 + 0.3125 * h));
#elif LANES == 4
    return 1.0 / _mm256_sqrt_pd(x);
#elif defined(__x86_64__)
    return 1.0 / _mm_sqrt_pd(x);
#elif defined(__aarch64__)
    return 1.0 / (lane_t)vsqrtq_f64((float64x2_t)x);
#else
    return 1.0 / (lane_t){sqrt(x[0]), sqrt(x[1])};
#endif
}

/* 1 / x, likewise. */
LANE_INLINE lane_t lane_reciprocal(lane_t x) {
#if LANES == 8
    lane_t r = _mm512_rcp14_pd(x), h = 1.0 - x * r, step = r * h;
    return r + (step + step * h) * (1.0 + h * h);
#else
    return 1.0 / x;
#endif
}

#endif

typedef union { lane_t value; lane_bits_t bits; } lane_view;

/* For normal x > 0, the m and k of x = 2^k m with m within a factor sqrt(2) of 1. */
LANE_INLINE lane_t lane_split(lane_t x, lane_t *k) {
    const uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd;
    lane_bits_t shifted = (lane_view){.value = x}.bits + (one - root_half);
    *k = (lane_view){.bits = (shifted >> 52) | 0x4330000000000000}.value - (0x1p52 + 1023.0);
    return (lane_view){.bits = (shifted & 0x000fffffffffffff) + root_half}.value;
}

/* log m = 2 atanh(s) with s = (m - 1) / (m + 1), whose series is cut below 1e-16. */
LANE_INLINE lane_t lane_log(lane_t x) {
    lane_t k, m = lane_split(x, &k);
    lane_t s = (m - 1.0) * LANE(reciprocal)(m + 1.0), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
    lane_t low = (1.0 + s2 * (1.0 / 3)) + s4 * (1.0 / 5 + s2 * (1.0 / 7));
    lane_t high = (1.0 / 9 + s2 * (1.0 / 11)) + s4 * (1.0 / 13 + s2 * (1.0 / 15));
    lane_t series = low + s8 * (high + s8 * (1.0 / 17 + s2 * (1.0 / 19)));
    return k * 0.6931471805599453 + 2.0 * s * series;
}

/* exp x for x < 700, and about 1e-304 below -700: x = k log 2 + r, with Taylor's series for r. */
LANE_INLINE lane_t lane_exp(lane_t x) {
    x = LANE(where_below)(x, LANE(splat)(-700), LANE(splat)(-700), x);
    lane_t rounded = x * 1.4426950408889634 + (0x1.8p52 + 1023.0);
    lane_t k = rounded - (0x1.8p52 + 1023.0);
    lane_t r = (x - k * 0x1.62e42feep-1) - k * 0x1.a39ef35793c76p-33, series = LANE(splat)(1);
#pragma GCC unroll 12
    for (int n = 12; n > 0; n--) series = 1.0 + series * (r * (1.0 / n));
    return series * (lane_view){.bits = (lane_view){.value = rounded}.bits << 52}.value;
}

#endif

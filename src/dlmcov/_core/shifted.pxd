"""A^(-1/2) x = Σ_k weight_k (A + shift_k I)⁻¹ x, with one Cholesky solve in each SIMD lane.

Cholesky's method does not mind how the series are scaled, so neither does this.
"""

from libc.math cimport INFINITY, fabs, sqrt

from dlmcov._core.dense cimport apply
from dlmcov._core.nodes cimport Nodes
from dlmcov._core.records cimport index
from dlmcov._core.simd cimport LANES, lane_load, lane_sum, lane_t, rsqrt, splat

cdef enum:
    PACK = 3  # vectors of shifts that are worked on side by side, to hide each other's latency


cdef inline void factor_entries(
    lane_t* row, index step, const lane_t* above, const double* given, index j, index height
) noexcept nogil:
    """Entry j of `height` rows that lie `step` apart, from those before it and the row above."""
    cdef lane_t entries[2][PACK]
    cdef index i, k, v
    for i in range(height):
        for v in range(PACK):
            entries[i][v] = splat(given[i])
    for k in range(j):
        for v in range(PACK):
            for i in range(height):
                entries[i][v] -= row[i * step + PACK * k + v] * above[PACK * k + v]
    for i in range(height):
        for v in range(PACK):
            row[i * step + PACK * j + v] = entries[i][v] * above[PACK * j + v]


cdef inline void factor_shifted(
    lane_t* lower, const double* matrix, const double* x, const double* shifts, double trace,
    index n,
) noexcept nogil:
    """The packed rows of L, with inverse pivots, where L L' = A + shift trace I; then L⁻¹x."""
    cdef lane_t pivots[PACK]
    cdef double given[2]
    cdef lane_t* above = lower
    cdef lane_t* row
    cdef index i, j, k, v
    for j in range(n):
        for v in range(PACK):
            pivots[v] = matrix[j * n + j] + trace * lane_load(shifts + v * LANES)
        for k in range(j):
            for v in range(PACK):
                pivots[v] -= above[PACK * k + v] * above[PACK * k + v]
        for v in range(PACK):
            above[PACK * j + v] = rsqrt(pivots[v])
        row = above + PACK * (j + 1)
        for i in range(j + 1, n, 2):
            given[0], given[1] = matrix[j * n + i], matrix[j * n + i + 1] if i + 1 < n else x[j]
            factor_entries(row, PACK * (i + 1), above, given, j, 2)
            row += PACK * (2 * i + 3)
        if (n - j) % 2 == 1:
            factor_entries(row, 0, above, x + j, j, 1)
        above += PACK * (j + 1)


cdef inline void add_solutions(
    lane_t* totals, lane_t* lower, const double* weights, index n
) noexcept nogil:
    """totals += weight L'⁻¹ (L⁻¹x)"""
    cdef lane_t* solution = lower + PACK * (n * (n + 1) // 2)
    cdef lane_t* entry
    cdef lane_t found[PACK]
    cdef index i, k, v
    for i in range(n - 1, -1, -1):
        entry = solution - PACK * (n - i)  # climbs column i from the last row
        for v in range(PACK):
            found[v] = solution[PACK * i + v]
        for k in range(n - 1, i, -1):
            for v in range(PACK):
                found[v] -= entry[v] * solution[PACK * k + v]
            entry -= PACK * k
        for v in range(PACK):
            solution[PACK * i + v] = found[v] = found[v] * entry[v]
            totals[i] += found[v] * lane_load(weights + v * LANES)


cdef inline bint shifted_root_action(
    double* x, const double* matrix, index n, bint inverse, const Nodes* nodes, double* scratch
) noexcept nogil:
    """x = A^(-1/2) x or A^(1/2) x. False, with x untouched, if A is beyond the nodes' range.

    The scratch must be aligned.
    """
    cdef lane_t* totals = <lane_t*>scratch
    cdef lane_t* lower = totals + n
    cdef double* found = <double*>lower
    cdef double trace = 0, check = 0
    cdef index i, pack
    for i in range(n):
        trace += matrix[i * n + i]
        totals[i] = splat(0)
    for pack in range(nodes.count // (PACK * LANES)):
        factor_shifted(lower, matrix, x, &nodes.shifts[pack * PACK * LANES], trace, n)
        add_solutions(totals, lower, &nodes.weights[pack * PACK * LANES], n)
    for i in range(n):
        found[i] = lane_sum(totals[i]) * sqrt(trace)
        check += fabs(found[i])
    if not check < INFINITY:  # the negative shift has met a negative pivot
        return False
    apply(x, NULL if inverse else matrix, found, n, n)
    return True

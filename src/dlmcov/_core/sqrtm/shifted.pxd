"""A^(-1/2) x = Σ_k weight_k (A + shift_k I)⁻¹ x, with one Cholesky solve in each SIMD lane.

Cholesky's method does not mind how the series are scaled, so neither does this.
"""

from dlmcov._core.base.simd cimport *
from dlmcov._core.sqrtm.nodes cimport Nodes

cdef enum:
    MAX_PACK = 4  # `pack` vectors of shifts are worked on side by side, to hide their latency


cdef inline void factor_entries(
    lane_t* row, index step, const lane_t* above, const double* given, index j, index height,
    index pack,
) noexcept nogil:
    """Entry j of `height` rows that lie `step` apart, from those before it and the row above."""
    cdef lane_t entries[2][MAX_PACK]
    cdef index i, k, v
    for i in range(height):
        for v in range(pack):
            entries[i][v] = splat(given[i])
    for k in range(j):
        for v in range(pack):
            for i in range(height):
                entries[i][v] -= row[i * step + pack * k + v] * above[pack * k + v]
    for i in range(height):
        for v in range(pack):
            row[i * step + pack * j + v] = entries[i][v] * above[pack * j + v]


cdef inline void factor_shifted(
    lane_t* lower, const double* matrix, const double* x, const double* shifts, double trace,
    index n, index pack,
) noexcept nogil:
    """The packed rows of L, with inverse pivots, where L L' = A + shift trace I; then L⁻¹x."""
    cdef lane_t pivots[MAX_PACK]
    cdef double given[2]
    cdef lane_t* above = lower
    cdef lane_t* row
    cdef index i, j, k, v
    for j in range(n):
        for v in range(pack):
            pivots[v] = matrix[j * n + j] + trace * lane_load(shifts + v * LANES)
        for k in range(j):
            for v in range(pack):
                pivots[v] -= above[pack * k + v] * above[pack * k + v]
        for v in range(pack):
            above[pack * j + v] = rsqrt(pivots[v])
        row = above + pack * (j + 1)
        for i in range(j + 1, n, 2):
            given[0], given[1] = matrix[j * n + i], matrix[j * n + i + 1] if i + 1 < n else x[j]
            factor_entries(row, pack * (i + 1), above, given, j, 2, pack)
            row += pack * (2 * i + 3)
        if (n - j) % 2 == 1:
            factor_entries(row, 0, above, x + j, j, 1, pack)
        above += pack * (j + 1)


cdef inline void add_solutions(
    lane_t* totals, lane_t* lower, const double* weights, index n, index pack
) noexcept nogil:
    """totals += weight L'⁻¹ (L⁻¹x)"""
    cdef lane_t* solution = lower + pack * (n * (n + 1) // 2)
    cdef lane_t* entry
    cdef lane_t found[MAX_PACK]
    cdef index i, k, v
    for i in range(n - 1, -1, -1):
        entry = solution - pack * (n - i)  # It goes up column i from the last row.
        for v in range(pack):
            found[v] = solution[pack * i + v]
        for k in range(n - 1, i, -1):
            for v in range(pack):
                found[v] -= entry[v] * solution[pack * k + v]
            entry -= pack * k
        for v in range(pack):
            solution[pack * i + v] = found[v] = found[v] * entry[v]
            totals[i] += found[v] * lane_load(weights + v * LANES)


cdef inline bint sum_over_shifts(
    double* x, const double* matrix, index n, bint inverse, const Nodes* nodes, double* scratch,
    index pack,
) noexcept nogil:
    cdef lane_t* totals = <lane_t*>scratch
    cdef lane_t* lower = totals + n
    cdef double* found = <double*>lower
    cdef double trace = 0, check = 0
    cdef index i, j, part
    for i in range(n):
        trace += matrix[i * n + i]
        totals[i] = splat(0)
    for part in range(nodes.count // (pack * LANES)):
        factor_shifted(lower, matrix, x, &nodes.shifts[part * pack * LANES], trace, n, pack)
        add_solutions(totals, lower, &nodes.weights[part * pack * LANES], n, pack)
    for i in range(n):
        found[i] = lane_sum(totals[i]) * sqrt(trace)
        check += fabs(found[i])
    if not check < INFINITY:  # The negative shift has met a negative pivot.
        return False
    for i in range(n):  # A^(1/2) = A A^(-1/2)
        x[i] = found[i] if inverse else 0
        for j in range(0 if inverse else n):
            x[i] += matrix[i * n + j] * found[j]
    return True


cdef inline unrolled sum_in_packs(
    bint* done, double* x, const double* matrix, index n, bint inverse, const Nodes* nodes,
    double* scratch,
) noexcept nogil:
    if LANES < 8 and nodes.count % (4 * LANES) == 0:
        done[0] = sum_over_shifts(x, matrix, n, inverse, nodes, scratch, 4)
    elif nodes.count % 3 == 0:
        done[0] = sum_over_shifts(x, matrix, n, inverse, nodes, scratch, 3)
    else:
        done[0] = sum_over_shifts(x, matrix, n, inverse, nodes, scratch, 2)


cdef inline bint shifted_root_action(
    double* x, const double* matrix, index n, bint inverse, const Nodes* nodes, double* scratch
) noexcept nogil:
    """x = A^(±1/2) x. False, with x untouched, if A is beyond the nodes' range.

    The scratch must be aligned.
    """
    cdef bint done = False
    sum_in_packs(&done, x, matrix, n, inverse, nodes, scratch)
    return done

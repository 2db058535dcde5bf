"""A^(±1/2) x without eigenvectors: reduce A to tridiagonal form, then sum shifted solves."""

from libc.math cimport copysign, sqrt

from dlmcov._core.dense cimport add_rows, add_scaled, copy, dot, fill, rescale
from dlmcov._core.records cimport index
from dlmcov._core.simd cimport (
    LANES,
    lane_load,
    lane_load_first,
    lane_store,
    lane_store_first,
    lane_sum,
    lane_t,
    splat,
)

cdef enum:
    N_SHIFTS = 32

cdef extern from *:
    """
    #define LOWEST_EIGENVALUE 1e-6
    static double root_shifts[32], root_weights[32];
    """
    const double LOWEST_EIGENVALUE  # as a share of the trace: where the nodes stop being exact
    double root_shifts[N_SHIFTS]  # both filled when the engine is imported
    double root_weights[N_SHIFTS]


cdef inline void subtract_rank_two(
    double* a, index stride, const double* v, const double* w, index n
) noexcept nogil:
    """A -= v w' + w v'"""
    cdef index i, j = 0
    cdef lane_t vs, ws
    cdef double* entry
    while j + LANES <= n:
        vs = lane_load(v + j)
        ws = lane_load(w + j)
        for i in range(n):
            entry = a + i * stride + j
            lane_store(entry, lane_load(entry) - v[i] * ws - w[i] * vs)
        j += LANES
    if j < n:
        vs = lane_load_first(v + j, n - j)
        ws = lane_load_first(w + j, n - j)
        for i in range(n):
            entry = a + i * stride + j
            lane_store_first(entry, lane_load_first(entry, n - j) - v[i] * ws - w[i] * vs, n - j)


cdef inline void tridiagonalize(
    double* a, double* off_diagonal, double* factors, index n, double* w
) noexcept nogil:
    """Householder's reduction. Row k keeps its diagonal entry and, right of it, the v of the
    reflection I - factors[k] v v'.
    """
    cdef index k, rest
    cdef double length
    cdef double* v
    for k in range(n - 2):
        rest = n - k - 1
        v = a + k * n + k + 1
        length = copysign(sqrt(dot(v, v, rest)), v[0])
        off_diagonal[k] = -length
        factors[k] = 0
        if length * length < 1e-300:
            continue
        v[0] += length
        factors[k] = 1 / (length * v[0])
        fill(w, 0, rest)
        add_rows(w, factors[k], v, 1, v + n, n, rest, rest)
        add_scaled(w, -0.5 * factors[k] * dot(v, w, rest), v, rest)
        subtract_rank_two(v + n, n, v, w, rest)
    off_diagonal[n - 2] = a[n * n - n - 1]


cdef inline void reflect(
    double* x, const double* a, const double* factors, index k, index n
) noexcept nogil:
    cdef const double* v = a + k * n + k + 1
    add_scaled(x + k + 1, -factors[k] * dot(v, x + k + 1, n - k - 1), v, n - k - 1)


cdef inline bint spectrum_in_range(
    const double* a, const double* off_diagonal, index n
) noexcept nogil:
    """Sturm's test: whether T - LOWEST_EIGENVALUE I has only positive pivots."""
    cdef index i
    cdef double pivot = a[0] - LOWEST_EIGENVALUE
    for i in range(1, n):
        if not pivot > 0:
            return False
        pivot = a[i * n + i] - LOWEST_EIGENVALUE - off_diagonal[i - 1] * off_diagonal[i - 1] / pivot
    return pivot > 0


cdef inline void sum_shifted_solves(
    double* x, const double* a, const double* off_diagonal, index n, double* scratch
) noexcept nogil:
    """x = Σ_k weight_k (T + shift_k I)⁻¹ x, with one shift in each lane."""
    cdef double* ratios = scratch
    cdef double* solutions = scratch + n * N_SHIFTS
    cdef index i, k, here
    cdef lane_t pivot, right, inverse, total
    for i in range(n):
        for k in range(N_SHIFTS // LANES):
            here = i * N_SHIFTS + k * LANES
            pivot = a[i * n + i] + lane_load(&root_shifts[k * LANES])
            right = x[i] * lane_load(&root_weights[k * LANES])
            if i > 0:
                pivot -= off_diagonal[i - 1] * lane_load(ratios + here - N_SHIFTS)
                right -= off_diagonal[i - 1] * lane_load(solutions + here - N_SHIFTS)
            inverse = splat(1) / pivot
            lane_store(solutions + here, right * inverse)
            if i < n - 1:
                lane_store(ratios + here, off_diagonal[i] * inverse)
    for i in range(n - 1, -1, -1):
        total = splat(0)
        for k in range(N_SHIFTS // LANES):
            here = i * N_SHIFTS + k * LANES
            right = lane_load(solutions + here)
            if i < n - 1:
                right -= lane_load(ratios + here) * lane_load(solutions + here + N_SHIFTS)
                lane_store(solutions + here, right)
            total += right
        x[i] = lane_sum(total)


cdef inline bint shifted_root_action(
    double* x, const double* matrix, index n, bint inverse, double* scratch
) noexcept nogil:
    """x = A^(-1/2) x or A^(1/2) x, for n >= 2. False, with x untouched, if A is too ill-conditioned.

    Scratch: n² + 67 n.
    """
    cdef double* a = scratch
    cdef double* off_diagonal = a + n * n
    cdef double* factors = off_diagonal + n
    cdef double* spare = factors + n
    cdef double trace = 0
    cdef index i
    for i in range(n):
        trace += matrix[i * n + i]
    copy(a, matrix, n * n)
    rescale(a, 1 / trace, n * n)
    tridiagonalize(a, off_diagonal, factors, n, spare)
    if not spectrum_in_range(a, off_diagonal, n):
        return False

    for i in range(n - 2):
        reflect(x, a, factors, i, n)
    sum_shifted_solves(x, a, off_diagonal, n, spare + n)
    if not inverse:  # T^(1/2) = T T^(-1/2)
        copy(spare, x, n)
        for i in range(n):
            x[i] *= a[i * n + i]
        for i in range(n - 1):
            x[i] += off_diagonal[i] * spare[i + 1]
            x[i + 1] += off_diagonal[i] * spare[i]
    for i in range(n - 3, -1, -1):
        reflect(x, a, factors, i, n)
    rescale(x, 1 / sqrt(trace) if inverse else sqrt(trace), n)
    return True

"""The sum of shifted solves of shifted.pxd, for larger matrices: make A tridiagonal first."""

from dlmcov._core.base.simd cimport *
from dlmcov._core.roots.nodes cimport N_MIDDLE_NODES, middle_nodes


cdef struct Reduction:
    # A = H T H'. Rows are padded with zeros to whole vectors, so that no access needs a mask.
    index n
    index stride
    double* matrix  # row k becomes the v of the reflection I - factors[k] v v'
    double* factors
    double* diagonal
    double* off_diagonal


cdef inline double padded_dot(const double* x, const double* y, index vectors) noexcept nogil:
    cdef lane_t total = lane_load(x) * lane_load(y)
    cdef index j
    for j in range(1, vectors):
        total += lane_load(x + j * LANES) * lane_load(y + j * LANES)
    return lane_sum(total)


cdef inline void reduce_row(
    Reduction* form, index k, double* w, double* x, index start, index vectors
) noexcept nogil:
    """Householder's step A -= v w' + w v' clears row k beyond its off-diagonal; x is reflected too.

    The columns that remain lie in so many vectors from `start`.
    """
    cdef index i, j, here, n = form.n, stride = form.stride
    cdef double* a = form.matrix
    cdef double* v = a + k * stride
    cdef double first = v[k + 1], length, factor, along_w, along_x, v_i, w_i
    cdef lane_t vs, ws, total, zero = splat(0)
    form.diagonal[k] = v[k]
    lane_store(v + start, where_below(splat(k), count_from(start), lane_load(v + start), zero))
    length = copysign(sqrt(padded_dot(v + start, v + start, vectors)), first)
    form.off_diagonal[k] = -length
    factor = form.factors[k] = 1 / (length * (first + length)) if length * length > 1e-300 else 0

    for j in range(0, vectors, 2):  # w = A v, mostly before `length` is known
        here = start + j * LANES
        vs = ws = zero
        for i in range(k + 1, n):
            vs += v[i] * lane_load(a + i * stride + here)
            if j + 1 < vectors:
                ws += v[i] * lane_load(a + i * stride + here + LANES)
        lane_store(w + here, vs + length * lane_load(v + stride + here))
        if j + 1 < vectors:
            lane_store(w + here + LANES, ws + length * lane_load(v + stride + here + LANES))
    vs = where_below(count_from(start), splat(k + 1), zero, splat(length))
    vs = where_below(splat(k + 1), count_from(start), zero, vs)  # `length` in column k + 1 alone
    lane_store(v + start, lane_load(v + start) + vs)
    along_w = 0.5 * factor * padded_dot(v + start, w + start, vectors)
    along_x = factor * padded_dot(v + start, x + start, vectors)
    for j in range(vectors):
        here = start + j * LANES
        lane_store(w + here, factor * (lane_load(w + here) - along_w * lane_load(v + here)))
        lane_store(x + here, lane_load(x + here) - along_x * lane_load(v + here))
    for i in range(k + 1, n):
        v_i, w_i = v[i], w[i]
        for j in range(vectors):
            here = start + j * LANES
            total = lane_load(a + i * stride + here) - v_i * lane_load(w + here)
            lane_store(a + i * stride + here, total - w_i * lane_load(v + here))


cdef inline unrolled reduce_rows(const Reduction* given, double* w, double* x) noexcept nogil:
    cdef Reduction form = given[0]  # a copy that no store can change
    cdef index k, start, vectors
    for k in range(form.n - 2):
        start = (k + 1) - (k + 1) % LANES
        vectors = (form.stride - start) // LANES
        if vectors == 1:
            reduce_row(&form, k, w, x, start, 1)
        elif vectors == 2:
            reduce_row(&form, k, w, x, start, 2)
        elif vectors == 3:
            reduce_row(&form, k, w, x, start, 3)
        else:
            reduce_row(&form, k, w, x, start, vectors)


cdef inline void reflect(double* x, const Reduction* form, index k) noexcept nogil:
    cdef const double* v = form.matrix + k * form.stride
    cdef index j = (k + 1) - (k + 1) % LANES
    cdef double scale = form.factors[k] * padded_dot(v + j, x + j, (form.stride - j) // LANES)
    while j < form.stride:
        lane_store(x + j, lane_load(x + j) - scale * lane_load(v + j))
        j += LANES


cdef inline bint sum_shifted_solves(
    double* x, const Reduction* form, double* scratch
) noexcept nogil:
    """x = Σ_k weight_k (T + shift_k I)⁻¹ x, with one shift in each lane.

    Return whether T's spectrum is in range: the negative shift too must leave positive pivots.
    """
    cdef lane_t pivots[N_MIDDLE_NODES]
    cdef lane_t rights[N_MIDDLE_NODES]
    cdef lane_t ratio, total
    cdef double* ratios = scratch
    cdef double* solutions = scratch + form.n * N_MIDDLE_NODES
    cdef double off
    cdef bint in_range = True
    cdef index i, k, here
    for k in range(N_MIDDLE_NODES // LANES):
        pivots[k] = rights[k] = splat(0)
    for i in range(form.n):
        off = form.off_diagonal[i]
        for k in range(N_MIDDLE_NODES // LANES):
            here = i * N_MIDDLE_NODES + k * LANES
            ratio = form.diagonal[i] + lane_load(&middle_nodes.shifts[k * LANES])
            ratio = reciprocal(pivots[k] + ratio)
            rights[k] = (rights[k] + x[i] * lane_load(&middle_nodes.weights[k * LANES])) * ratio
            if k == 0:
                in_range &= all_below(splat(0), ratio)
            lane_store(solutions + here, rights[k])
            lane_store(ratios + here, off * ratio)
            pivots[k] = (-off * off) * ratio
            rights[k] *= -off
    for i in range(form.n - 1, -1, -1):
        total = splat(0)
        for k in range(N_MIDDLE_NODES // LANES):
            here = i * N_MIDDLE_NODES + k * LANES
            rights[k] = lane_load(solutions + here) - lane_load(ratios + here) * rights[k]
            total += rights[k]
        x[i] = lane_sum(total)
    return in_range


cdef inline bint tridiagonal_root_action(
    double* x, const double* matrix, index n, bint inverse, double* scratch
) noexcept nogil:
    """x = A^(±1/2) x, for n >= 2. False, with x untouched, if A is too ill-conditioned.

    Scratch: (n + 8) (n + 69), best aligned.
    """
    cdef index i, j, stride = n + (LANES - n % LANES) % LANES
    cdef double* y = scratch + n * stride
    cdef double* spare = y + stride
    cdef double* solves = spare + stride
    cdef double* bands = solves + 2 * N_MIDDLE_NODES * n
    cdef Reduction form = Reduction(n, stride, scratch, bands, bands + n, bands + 2 * n)
    cdef double trace = 0
    for i in range(n):
        trace += matrix[i * n + i]
    for j in range(stride // LANES):
        lane_store(y + j * LANES, lane_load_first(x + j * LANES, min(<index>LANES, n - j * LANES)))
        for i in range(n):
            lane_store(
                form.matrix + i * stride + j * LANES,
                lane_load_first(matrix + i * n + j * LANES, min(<index>LANES, n - j * LANES))
                * (1 / trace),
            )
    reduce_rows(&form, spare, y)
    for i in range(n - 2, n):
        form.diagonal[i] = form.matrix[i * stride + i]
    form.off_diagonal[n - 2] = form.matrix[(n - 2) * stride + n - 1]
    form.off_diagonal[n - 1] = 0

    if not sum_shifted_solves(y, &form, solves):
        return False
    if not inverse:  # T^(1/2) = T T^(-1/2)
        for i in range(n):
            spare[i] = y[i]
            y[i] *= form.diagonal[i]
            if i > 0:
                y[i] += form.off_diagonal[i - 1] * spare[i - 1]
                y[i - 1] += form.off_diagonal[i - 1] * spare[i]
    for i in range(n - 3, -1, -1):
        reflect(y, &form, i)
    trace = 1 / sqrt(trace) if inverse else sqrt(trace)
    for i in range(n):
        x[i] = trace * y[i]
    return True

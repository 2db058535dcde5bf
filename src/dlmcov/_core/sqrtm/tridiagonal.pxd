"""The sum of shifted solves of shifted.pxd, for larger matrices: make A tridiagonal first."""

from dlmcov._core.base.simd cimport *
from dlmcov._core.sqrtm.bands cimport Bands, add_band_solves
from dlmcov._core.sqrtm.nodes cimport Nodes, middle_nodes


cdef struct Reduction:
    # A = H T H'. Rows are padded with zeros to whole vectors, so that no access needs a mask.
    index n
    index stride
    double* matrix  # row k becomes the v of the reflection I - factors[k] v v'
    double* factors
    double* diagonal
    double* off_diagonal
    double trace  # of A, by which it is divided
    double* x  # a padded vector, which is reflected along with A
    double* w  # two more
    lane_t* solves


cdef inline double padded_dot(const double* x, const double* y, index vectors) noexcept nogil:
    cdef lane_t total = lane_load(x) * lane_load(y)
    cdef index j
    for j in range(1, vectors):
        total += lane_load(x + j * LANES) * lane_load(y + j * LANES)
    return lane_sum(total)


cdef inline void update_strip(
    const Reduction* form, index k, const double* v, const double* w, double* product, index left,
    index vectors,
) noexcept nogil:
    """Update a strip of the rows below k: A -= v w' + w v', and then product = A (row k)."""
    cdef const double* row = form.matrix + k * form.stride
    cdef double* a = form.matrix + (k + 1) * form.stride + left
    cdef lane_t vs[4]
    cdef lane_t ws[4]
    cdef lane_t sums[4]
    cdef lane_t entries
    cdef double v_i, w_i, weight
    cdef index i, j
    for j in range(vectors):
        vs[j], ws[j] = lane_load(v + left + j * LANES), lane_load(w + left + j * LANES)
        sums[j] = splat(0)
    for i in range(k + 1, form.n):
        v_i, w_i, weight = v[i], w[i], row[i]
        for j in range(vectors):
            entries = lane_load(a + j * LANES) - v_i * ws[j] - w_i * vs[j]
            lane_store(a + j * LANES, entries)
            sums[j] += weight * entries
        a += form.stride
    for j in range(vectors):
        lane_store(product + left + j * LANES, sums[j])


cdef inline void reduce_row(
    const Reduction* form, index k, double* w, double* product, double* x, index start,
    index vectors,
) noexcept nogil:
    """Householder's step clears row k beyond its off-diagonal; x is reflected too.

    The columns that remain lie in so many vectors from `start`. The step's change to the rows below
    waits in w, so that the next step passes over them only once.
    """
    cdef index j, here, stride = form.stride
    cdef double* v = form.matrix + k * stride
    cdef const double* before = v - stride
    cdef double v_k = before[k], w_k = w[k], first, length, factor, along_w, along_x
    cdef lane_t entries, zero = splat(0), squares = zero, with_w = zero, with_x = zero
    form.diagonal[k] = v[k] - 2 * v_k * w_k
    for j in range(vectors):
        here = start + j * LANES
        entries = lane_load(v + here) - v_k * lane_load(w + here) - w_k * lane_load(before + here)
        entries = where_below(splat(k), count_from(here), entries, zero) if j == 0 else entries
        lane_store(v + here, entries)
        squares += entries * entries
    first = v[k + 1]
    length = copysign(sqrt(lane_sum(squares)), first)
    form.off_diagonal[k] = -length
    factor = form.factors[k] = 1 / (length * (first + length)) if length * length > 1e-300 else 0

    for j in range(vectors // 4):
        update_strip(form, k, before, w, product, start + 4 * j * LANES, 4)
    if vectors % 4 == 3:
        update_strip(form, k, before, w, product, start + (vectors - 3) * LANES, 3)
    elif vectors % 4 == 2:
        update_strip(form, k, before, w, product, start + (vectors - 2) * LANES, 2)
    elif vectors % 4 == 1:
        update_strip(form, k, before, w, product, start + (vectors - 1) * LANES, 1)

    entries = where_below(splat(k + 1), count_from(start), zero, splat(length))
    # Only column k + 1 is not zero.
    entries = where_below(splat(k), count_from(start), entries, zero)
    lane_store(v + start, lane_load(v + start) + entries)
    for j in range(vectors):
        here = start + j * LANES
        entries = lane_load(product + here) + length * lane_load(v + stride + here)
        lane_store(product + here, entries)
        with_w += lane_load(v + here) * entries
        with_x += lane_load(v + here) * lane_load(x + here)
    along_w, along_x = 0.5 * factor * lane_sum(with_w), factor * lane_sum(with_x)
    for j in range(vectors):
        here = start + j * LANES
        lane_store(w + here, factor * (lane_load(product + here) - along_w * lane_load(v + here)))
        lane_store(x + here, lane_load(x + here) - along_x * lane_load(v + here))


cdef inline void reduce_any_row(const Reduction* form, index k) noexcept nogil:
    cdef index start = (k + 1) & -<index>LANES, vectors = (form.stride - start) // LANES
    if vectors == 1:
        reduce_row(form, k, form.w, form.w + form.stride, form.x, start, 1)
    elif vectors == 2:
        reduce_row(form, k, form.w, form.w + form.stride, form.x, start, 2)
    else:
        reduce_row(form, k, form.w, form.w + form.stride, form.x, start, vectors)


cdef inline void finish_rows(const Reduction* form) noexcept nogil:
    cdef index k, n = form.n, stride = form.stride
    cdef const double* v = form.matrix + (n - 3) * stride
    cdef const double* w = form.w
    for k in range(n - 2, n):
        form.diagonal[k] = form.matrix[k * stride + k] - 2 * v[k] * w[k]
    form.off_diagonal[n - 2] = v[stride + n - 1] - v[n - 2] * w[n - 1] - w[n - 2] * v[n - 1]
    form.off_diagonal[n - 1] = 0


cdef inline unrolled reduce_rows(const Reduction* given, index count) noexcept nogil:
    """Each step waits for the last, so two matrices go side by side in little more time."""
    cdef Reduction form  # a copy that no store can change
    cdef index i, k
    for k in range(given.n - 2):
        for i in range(count):
            form = given[i]
            reduce_any_row(&form, k)
    for i in range(count):
        finish_rows(given + i)


cdef inline void reflect(double* x, const Reduction* form, index k) noexcept nogil:
    cdef const double* v = form.matrix + k * form.stride
    cdef index j = (k + 1) & -<index>LANES
    cdef double scale = form.factors[k] * padded_dot(v + j, x + j, (form.stride - j) // LANES)
    while j < form.stride:
        lane_store(x + j, lane_load(x + j) - scale * lane_load(v + j))
        j += LANES


cdef inline bint sum_shifted_solves(
    double* x, const Reduction* form, const Nodes* nodes, lane_t* scratch
) noexcept nogil:
    """x = Σ_k weight_k (T + shift_k I)⁻¹ x, with one shift in each lane; False if out of range."""
    cdef index i, part, n = form.n
    cdef lane_t shifts[2]
    cdef lane_t weights[2]
    cdef lane_t* totals = scratch + 3 * n
    cdef Bands bands = Bands(n, scratch, scratch + n, scratch + 2 * n)
    for i in range(n):
        bands.diagonal[i], bands.off[i] = splat(form.diagonal[i]), splat(form.off_diagonal[i])
        bands.x[i], totals[i] = splat(x[i]), splat(0)
    for part in range(nodes.count // (2 * LANES)):
        for i in range(2):
            shifts[i] = lane_load(&nodes.shifts[(2 * part + i) * LANES])
            weights[i] = lane_load(&nodes.weights[(2 * part + i) * LANES])
        if not add_band_solves(totals, bands, shifts, weights, 2, totals + n):
            return False
    for i in range(n):
        x[i] = lane_sum(totals[i])
    return True


cdef inline index reduction_size(index n) noexcept nogil:
    return (n + 8) * (n + 72) & -<index>8


cdef inline Reduction start_reduction(
    const double* x, const double* matrix, index n, double* scratch
) noexcept nogil:
    """The scratch is aligned. The row in front of the matrix, and w, start at zero."""
    cdef index i, width, j = 0, stride = (n + LANES - 1) & -<index>LANES
    cdef double* y = scratch + (n + 1) * stride
    cdef lane_t* solves = <lane_t*>(y + 3 * stride)
    cdef double* bands = <double*>(solves + 8 * n)
    cdef Reduction form = Reduction(
        n, stride, scratch + stride, bands, bands + n, bands + 2 * n, 0, y, y + stride, solves
    )
    for i in range(n):
        form.trace += matrix[i * n + i]
    while j < stride:
        width = min(<index>LANES, n - j)
        lane_store(scratch + j, splat(0))
        lane_store(form.w + j, splat(0))
        lane_store(y + j, lane_load_first(x + j, width))
        for i in range(n):
            lane_store(
                form.matrix + i * stride + j,
                lane_load_first(matrix + i * n + j, width) * (1 / form.trace),
            )
        j += LANES
    return form


cdef inline bint finish_root_action(
    double* x, const Reduction* form, bint inverse, const Nodes* fewest
) noexcept nogil:
    """x = H T^(±1/2) form.x. False, with x untouched, if T is too ill-conditioned."""
    cdef const Nodes* nodes = fewest if fewest.count % (2 * LANES) == 0 else &middle_nodes
    cdef double* y = form.x
    cdef double scale = 1 / sqrt(form.trace) if inverse else sqrt(form.trace)
    cdef index i
    while not sum_shifted_solves(y, form, nodes, form.solves):
        if nodes == &middle_nodes:
            return False
        nodes = &middle_nodes
    if not inverse:  # T^(1/2) = T T^(-1/2)
        for i in range(form.n):
            form.w[i] = y[i]
            y[i] *= form.diagonal[i]
            if i > 0:
                y[i] += form.off_diagonal[i - 1] * form.w[i - 1]
                y[i - 1] += form.off_diagonal[i - 1] * form.w[i]
    for i in range(form.n - 3, -1, -1):
        reflect(y, form, i)
    for i in range(form.n):
        x[i] = scale * y[i]
    return True


cdef inline bint tridiagonal_root_action(
    double* x, const double* matrix, index n, bint inverse, const Nodes* fewest, double* scratch
) noexcept nogil:
    """x = A^(±1/2) x, for n >= 2. False, with x untouched, if A is too ill-conditioned."""
    cdef Reduction form = start_reduction(x, matrix, n, scratch)
    reduce_rows(&form, 1)
    return finish_root_action(x, &form, inverse, fewest)


cdef inline bint paired_tridiagonal_actions(
    double* z, double* u, const double* q, const double* s, index n, const Nodes** fewest,
    double* scratch,
) noexcept nogil:
    """z = Q^(-1/2) z and u = S^(1/2) z. False if either is too ill-conditioned."""
    cdef Reduction forms[2]
    cdef index i
    forms[0] = start_reduction(z, q, n, scratch)
    forms[1] = start_reduction(z, s, n, scratch + reduction_size(n))
    reduce_rows(forms, 2)
    if not finish_root_action(z, &forms[0], True, fewest[0]):
        return False
    for i in range(n):
        forms[1].x[i] = z[i]
    for i in range(n - 2):
        reflect(forms[1].x, &forms[1], i)
    return finish_root_action(u, &forms[1], False, fewest[1])

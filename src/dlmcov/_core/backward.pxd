"""The backward pass, shared by the smoother and by backward sampling.

Given θ_(t+1), θ_t has mean m + J (θ_(t+1) - G m) and covariance H = P - P G'R⁻¹G P. Rotating
[[root of Ω, 0], [U G', U]] into [[X, Y], [0, Z]] gives J' = X⁻¹Y and H = Z'Z without a
subtraction, whether or not Ω, P or R is singular.
"""

from libc.math cimport INFINITY, fabs

from dlmcov._core.dense cimport add_rows, add_scaled, apply, copy, fill, transpose
from dlmcov._core.products cimport add_cross_product, multiply
from dlmcov._core.records cimport (
    INTERRUPTED,
    OK,
    Model,
    Status,
    Work,
    at,
    index,
    interrupted,
    is_static,
    mean_size,
    step_effort,
)
from dlmcov._core.simd cimport LANES
from dlmcov._core.square_root_form cimport evolution_root, move_root
from dlmcov._core.triangular cimport (
    Rotation,
    absorb_rows,
    is_regular,
    negligible,
    rotate,
    rotation_of,
    whiten,
)


cdef inline bint never_moves(const Model* model) noexcept nogil:
    return model.transition.data == NULL and is_static(model)


cdef inline void condition_on_next(
    double* x, double* y, double* z, const double* root, const Model* model, index next_row,
    index d, double* smallest, double* scratch,
) noexcept nogil:
    """Find X, Y and Z from the root of P. Scratch: 2 d².

    `smallest` keeps, from row to row, the least size that each column of U G' has had.
    """
    cdef double* moved = scratch
    cdef double* sizes = scratch + d * d
    cdef Rotation rotation
    cdef index i, j, wave, left
    cdef double pivot, entry
    move_root(moved, root, model, next_row, d, sizes)
    evolution_root(x, moved, model, next_row, d, sizes)
    fill(y, 0, d * d)
    copy(z, root, d * d)
    fill(sizes, 0, d)
    if not is_regular(x, d):
        for i in range(d):
            for j in range(d):
                sizes[j] += fabs(moved[i * d + j])
        # Where R is singular, rounding error must not become a pivot. Near √ε of a state's settled
        # size, dropping a true pivot loses as little as keeping it. A vague start is not settled.
        for j in range(d):
            smallest[j] = min(smallest[j], sizes[j])
            sizes[j] = max(2e-9 * smallest[j], 1e-13 * sizes[j])
    for wave in range(2 * d - 1):  # the rotations of one antidiagonal do not wait for each other
        for i in range(max(wave - d + 1, <index>0), min(wave + 1, d)):
            j = wave - i
            pivot, entry = x[j * d + j], moved[i * d + j]
            if negligible(entry) or (pivot == 0 and fabs(entry) < sizes[j]):
                continue
            rotation = rotation_of(pivot, entry)
            left = j - j % LANES  # whole vectors; nothing reads what they leave left of j
            rotate(x + j * d + left, moved + i * d + left, rotation, d - left)
            rotate(y + j * d, z + i * d, rotation, d)


cdef inline Status sample_backward(
    const Model* model, Work* work, double* states, const double* roots, const double* normals,
    index first_row, index n_rows, index d,
) noexcept nogil:
    """Turn filtered means into one joint draw of the states.

    `states`, `roots` and `normals` have n_rows + 1 entries: the first is for the prior, which
    stands one step before `first_row`.
    """
    cdef double* x = work.matrix
    cdef double* y = x + d * d
    cdef double* z = y + d * d
    cdef double* surprise = work.vector
    cdef double* state = states + n_rows * d
    cdef index t, j
    add_rows(state, 1, normals + n_rows * d, 1, roots + n_rows * d * d, d, d, d)
    fill(work.variances, INFINITY, d)
    for t in range(n_rows - 1, -1, -1):
        state = states + t * d
        if never_moves(model):
            copy(state, state + d, d)
            continue
        if interrupted(&work.watchdog, 4 * step_effort(0, d)):
            return INTERRUPTED
        condition_on_next(
            x, y, z, roots + t * d * d, model, first_row + t, d, work.variances, z + d * d
        )
        apply(surprise, at(model.transition, first_row + t), state, d, d)
        for j in range(d):
            surprise[j] = state[d + j] - surprise[j]
        whiten(surprise, x, d, 1)
        add_rows(state, 1, surprise, 1, y, d, d, d)
        add_rows(state, 1, normals + t * d, 1, z, d, d, d)
    return OK


cdef inline Status smooth_backward(
    const Model* model, Work* work, double* means, double* roots, index first_row, index n_rows
) noexcept nogil:
    """Turn the filtered means and roots of n_rows rows into smoothed ones."""
    cdef index t, d = model.d, size = mean_size(model), columns = size // d
    cdef double* x = work.matrix
    cdef double* y = x + d * d
    cdef double* z = y + d * d
    cdef double* scratch = z + d * d
    cdef double* surprise = work.prior_mean
    cdef double* mean
    cdef double* root
    fill(work.variances, INFINITY, d)
    for t in range(n_rows - 2, -1, -1):
        mean = means + t * size
        root = roots + t * d * d
        if never_moves(model):
            copy(mean, mean + size, size)
            copy(root, root + d * d, d * d)
            continue
        if interrupted(&work.watchdog, 6 * step_effort(0, d)):
            return INTERRUPTED
        condition_on_next(x, y, z, root, model, first_row + t + 1, d, work.variances, scratch)

        copy(surprise, mean + size, size)
        if model.transition.data == NULL:
            add_scaled(surprise, -1, mean, size)
        else:
            multiply(scratch, at(model.transition, first_row + t + 1), mean, d, d, columns, False)
            add_scaled(surprise, -1, scratch, size)
        whiten(surprise, x, d, columns)
        add_cross_product(mean, 1, y, surprise, d, d, columns)

        # The smoothed covariance is Z'Z + J (the next one) J'.
        transpose(scratch, root + d * d, d, d)
        whiten(scratch, x, d, d)
        fill(x, 0, d * d)
        add_cross_product(x, 1, scratch, y, d, d, d)
        fill(root, 0, d * d)
        absorb_rows(root, z, d)
        absorb_rows(root, x, d)
    return OK

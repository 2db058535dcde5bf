"""The Kalman step on a root U of P. It only rotates, so no digits cancel."""

from libc.math cimport sqrt

from dlmcov._core.dense cimport add_scaled, copy, fill, mirror, rescale, select_block, transpose
from dlmcov._core.products cimport multiply, multiply_transposed
from dlmcov._core.records cimport Model, Work, at, discounts_apply, index, is_static
from dlmcov._core.simd cimport standalone
from dlmcov._core.triangular cimport (
    Rotation,
    absorb,
    absorb_rows,
    annihilate,
    cholesky,
    column_squares,
    negligible,
    rotate,
)


cdef inline void move_root(
    double* moved, const double* root, const Model* model, index row, index d, double* scratch
) noexcept nogil:
    """moved = U G', so that moved'moved = G P G'."""
    cdef const double* transition = at(model.transition, row)
    if transition == NULL:
        copy(moved, root, d * d)
    elif model.sparse_transition:
        transpose(moved, root, d, d)
        multiply(scratch, transition, moved, d, d, d, True)
        transpose(moved, scratch, d, d)
    else:
        transpose(scratch, transition, d, d)
        multiply(moved, root, scratch, d, d, d, False)


cdef inline standalone absorb_discounts(
    double* root, const double* moved, const Model* model, index d, double* row
) noexcept nogil:
    """U'U += the blocks (1/δ - 1) (G P G')[block, block]."""
    cdef index block, i, start, stop
    cdef double factor
    for block in range(model.n_discounts):
        start = model.discount_spans[2 * block]
        stop = model.discount_spans[2 * block + 1]
        factor = sqrt(1 / model.discounts[block] - 1)
        for i in range(d):
            fill(row, 0, d)
            add_scaled(row + start, factor, moved + i * d + start, stop - start)
            absorb(root, row, d)


cdef inline void evolution_root(
    double* root, const double* moved, const Model* model, index row, index d, double* scratch
) noexcept nogil:
    """The root of the whole Ω of this row, fixed and discounted parts together."""
    if model.evolution_root.data != NULL:
        copy(root, at(model.evolution_root, row), d * d)
    else:
        fill(root, 0, d * d)
    if model.frozen_root.data != NULL:
        copy(scratch, at(model.frozen_root, row), d * d)
        absorb_rows(root, scratch, d)
    elif model.n_discounts > 0:
        absorb_discounts(root, moved, model, d, scratch)


cdef inline standalone predict_root(
    Work* work, double* root, const Model* model, index row, index d
) noexcept nogil:
    """Turn the root of P into the root of R = G P G' + Ω."""
    cdef double* moved = work.matrix
    cdef double* scratch = work.matrix + d * d
    cdef bint one_discount = (
        discounts_apply(model) and model.discount_spans[1] - model.discount_spans[0] == d
    )
    if not (is_static(model) or one_discount):
        move_root(moved, root, model, row, d, scratch)
        evolution_root(root, moved, model, row, d, scratch)
        absorb_rows(root, moved, d)
    elif model.transition.data != NULL:
        move_root(moved, root, model, row, d, scratch)
        fill(root, 0, d * d)
        absorb_rows(root, moved, d)
    if one_discount:
        rescale(root, 1 / sqrt(model.discounts[0]), d * d)
    column_squares(work.variances, root, d)


cdef inline standalone forecast_root(
    Work* work, const double* root, const double* noise, index p, index d
) noexcept nogil:
    """Q = (U F)'(U F) + S; (U F)' is left in work.cross."""
    multiply_transposed(work.cross, work.design, root, p, d, d)
    multiply_transposed(work.forecast_cov, work.cross, work.cross, p, d, p)
    add_scaled(work.forecast_cov, 1, noise, p * p)
    mirror(work.forecast_cov, p)


cdef inline standalone update_root(
    index* defect, Work* work, double* root, const double* noise, index q, index p, index d
) noexcept nogil:
    """Rotate [[root of S, 0], [U F, U]] into [[L', K], [0, U]], on the q observed entries.

    Going up from the last row keeps U triangular, at a cost of O(d²q). `defect` is set to a zero
    pivot of Q, or -1.
    """
    cdef double* top = work.observed_root
    cdef double* loadings = work.vector
    cdef double* noise_pivots = work.vector + q
    cdef Rotation rotation
    cdef index i, j
    select_block(work.observed_cov, work.forecast_cov, work.observed, q, p)
    select_block(top, noise, work.observed, q, p)
    cholesky(top, top, q)
    for i in range(q):
        noise_pivots[i] = top[i * q + i]
    fill(work.gain, 0, q * d)
    for j in range(d - 1, -1, -1):
        for i in range(q):
            loadings[i] = work.cross[work.observed[i] * d + j]
        for i in range(q):
            if not negligible(loadings[i]):
                rotation = annihilate(top + i * q + i, loadings + i)
                rotate(top + i * q + i + 1, loadings + i + 1, rotation, q - i - 1)
                rotate(work.gain + i * d + j, root + j * d + j, rotation, d - j)
    defect[0] = -1
    for i in range(q):
        # Where S has a pivot, Q has one no smaller. Elsewhere it may be mere rounding error.
        if noise_pivots[i] == 0 and top[i * q + i] <= 1e-12 * sqrt(work.observed_cov[i * q + i]):
            defect[0] = i
            return


cdef inline void discount_root(
    double* out, const double* root, const Model* model, index row, Work* work
) noexcept nogil:
    """The root of what the discounts add to Ω at this row, given the root of the P before it."""
    cdef index d = model.d
    move_root(work.matrix, root, model, row, d, work.matrix + d * d)
    fill(out, 0, d * d)
    absorb_discounts(out, work.matrix, model, d, work.vector)

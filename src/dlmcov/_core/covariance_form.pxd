"""The Kalman step on P itself: the quick form, used while it loses few digits."""

from dlmcov._core.dense cimport copy, fill, rescale, select_block, select_rows
from dlmcov._core.lapack cimport potrf
from dlmcov._core.products cimport product, sandwich
from dlmcov._core.records cimport Model, Work, at, discounts_apply, index
from dlmcov._core.triangular cimport cholesky, whiten


cdef inline void inflate(double* cov, const Model* model, index d) noexcept nogil:
    """Divide each discounted diagonal block by its discount."""
    cdef index block, i, start, stop
    if not discounts_apply(model):
        return
    for block in range(model.n_discounts):
        start = model.discount_spans[2 * block]
        stop = model.discount_spans[2 * block + 1]
        for i in range(start, stop):
            rescale(cov + i * d + start, 1 / model.discounts[block], stop - start)


cdef inline void propagate(
    double* out, const double* base, const double* cov, const Model* model, index row, index d,
    double* scratch,
) noexcept nogil:
    """out = G P G' + base, discounted. A discounted block has no Ω of its own to be inflated."""
    sandwich(
        out, base, at(model.transition, row), cov, scratch, d, d, model.sparse_transition,
        scratch + d * d,
    )
    inflate(out, model, d)


cdef inline void predict_cov(
    Work* work, const double* cov, const Model* model, index row, index d
) noexcept nogil:
    """R = G P G' + Ω"""
    cdef const double* frozen = at(model.frozen_root, row)
    cdef index j
    propagate(work.prior_cov, at(model.evolution, row), cov, model, row, d, work.matrix)
    if frozen != NULL:
        product(work.prior_cov, work.prior_cov, 1, frozen, True, frozen, d, d, d, True)
    for j in range(d):
        work.variances[j] = work.prior_cov[j * d + j]


cdef inline void forecast_cov(
    Work* work, const double* noise, const Model* model, index p, index d
) noexcept nogil:
    """Q = F'R F + S; F'R is left in work.cross."""
    sandwich(
        work.forecast_cov, noise, work.design, work.prior_cov, work.cross, p, d,
        model.sparse_design, work.matrix,
    )


cdef inline index update_cov(
    Work* work, double* cov, bint lapack_only, index q, index p, index d
) noexcept nogil:
    """K = L⁻¹F'R and P = R - K'K on the q observed entries. Return a zero pivot of Q, or -1."""
    cdef index i, defect
    select_block(work.observed_cov, work.forecast_cov, work.observed, q, p)
    if lapack_only:
        copy(work.observed_root, work.observed_cov, q * q)
        defect = potrf(work.observed_root, q)
        for i in range(q):
            fill(work.observed_root + i * q, 0, i)
    else:
        defect = cholesky(work.observed_root, work.observed_cov, q)
    if defect >= 0:
        return defect
    select_rows(work.gain, work.cross, work.observed, q, d)
    whiten(work.gain, work.observed_root, q, d)
    product(cov, work.prior_cov, -1, work.gain, True, work.gain, d, q, d, True)
    return -1

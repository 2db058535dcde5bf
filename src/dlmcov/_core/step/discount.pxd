"""The discount rule."""

from algebra cimport *
from dlmcov._core.step.matrices cimport Matrices


cdef inline index active_discounts(const Matrices* now) noexcept nogil:
    """How many apply: none, where a frozen Ω has taken their place."""
    return now.model.n_discounts if now.frozen_root == NULL else 0


cdef inline void inflate(real* cov, const Matrices* now, index d) noexcept nogil:
    """Divide each discounted diagonal block by its discount."""
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block
    for block in range(active_discounts(now)):
        scale_block(cov, splat(1) / now.discounts[block], spans[2 * block], spans[2 * block + 1], d)

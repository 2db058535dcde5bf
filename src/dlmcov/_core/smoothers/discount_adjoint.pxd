"""The adjoint of the inflation W of kalman/discount.pxd, where it is nested, held or partly vague.

From M = G P G' comes a fresh W⁰. With H held from the row before, W is Δ H if all states are idle,
and otherwise D W⁰ D, where an idle state has D_j² = Δ H_jj / W⁰_jj. The next H is Z W Z / Δ, for
the flags Z of the states that keep it.

W⁰ is a sum of conditional covariances T M T', where T is a product of sweeps I - b e_j'. Each b is
the best regression, so a small change of it changes nothing, and W⁰ is linear in M to first order.
It has the part (1/δ - 1) C for each block, where C is what that block's states explain. So the
gradient in log δ is minus that part's product with W̄⁰, over 1 - δ.
"""

from dlmcov._core.kalman.discount cimport inflation_share, scale_both_sides, sweep
from dlmcov._core.kalman.work cimport *
from dlmcov._core.smoothers.adjoint cimport Adjoint, discount_slope


cdef inline void sweep_back(real* x, Inflation inflation, index j, index d) noexcept nogil:
    """X = T'X T"""
    cdef const real* b = inflation.sweeps + j * d
    cdef index k
    apply(inflation.row, x, b, d, d)
    inflation.row[j] -= 0.5 * dot(inflation.row, b, d)
    for k in range(d):
        x[j * d + k] -= inflation.row[k]
        x[k * d + j] -= inflation.row[k]


cdef inline bint find_fresh_bar(
    real* bar, real* held_bar, Inflation inflation, real step, index d
) noexcept nogil:
    """Turn R̄ into W̄⁰, and the next row's H̄ into this row's. Return False if W̄⁰ is zero."""
    cdef index i, j
    cdef real variance
    for i in range(d):
        for j in range(d):
            bar[i * d + j] += held_bar[i * d + j] * inflation.kept[i] * inflation.kept[j] / step
    fill(held_bar, 0, d * d)
    if all_below(splat(d - 0.5), dot(inflation.idle, inflation.idle, d)):
        add_scaled(held_bar, step, bar, d * d)
        return False
    scale_both_sides(bar, inflation.scales, d)
    for j in range(d):
        inflation.row[j] = dot(bar + j * d, inflation.fresh + j * d, d)
    for j in range(d):
        variance = inflation.fresh[j * (d + 1)]
        if all_below(splat(0), inflation.idle[j] * inflation.scales[j]):
            bar[j * (d + 1)] -= inflation.row[j] / variance
            variance *= inflation.scales[j] * inflation.scales[j]
            held_bar[j * (d + 1)] = step * inflation.row[j] / variance
    return True


cdef inline void add_part(
    Adjoint back, const Matrices* now, index block, real product
) noexcept nogil:
    """At δ = 1 the part is zero, and so is the derivative of δ in its parameter."""
    if all_below(now.discounts[block], splat(1)):
        back.discount_bar[block] -= (
            discount_slope(now, block) * product / (1.0 - now.discounts[block])
        )


cdef inline void back_through_blocks(
    real* out, const real* bar, Adjoint back, Inflation inflation, const Matrices* now, index d
) noexcept nogil:
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block, j, corner, size
    cdef real total
    for block in range(now.model.n_discounts):
        total, size = splat(0), spans[2 * block + 1] - spans[2 * block]
        for j in range(spans[2 * block], spans[2 * block + 1]):
            corner = j * d + spans[2 * block]
            add_scaled(out + corner, inflation_share(now, block), bar + corner, size)
            total += dot(bar + corner, inflation.fresh + corner, size)
        add_part(back, now, block, total)
    for j in range(d - 1, -1, -1):
        if lane_get(inflation.swept + j, 0) >= 0:
            sweep_back(out, inflation, <index>lane_get(inflation.swept + j, 0), d)


cdef inline void back_through_nest(
    real* out, const real* bar, Adjoint back, Inflation inflation, const Matrices* now, index d
) noexcept nogil:
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block, j, last = now.model.n_discounts - 1
    cdef real after, before = dot(bar, inflation.fresh, d * d)
    copy(inflation.rest, inflation.fresh, d * d)
    for block in range(last):
        for j in range(spans[2 * block], spans[2 * block + 1]):
            sweep(inflation, j, d, True)
        after = dot(bar, inflation.rest, d * d)
        add_part(back, now, block, before - after)
        before = after
    add_part(back, now, last, before)
    for block in range(last, -1, -1):
        for j in range(spans[2 * block + 1] - 1, spans[2 * block] - 1, -1):
            if block < last:
                sweep_back(out, inflation, j, d)
        add_scaled(out, inflation_share(now, block), bar, d * d)


cdef inline standalone inflation_adjoint(
    Adjoint back, real* held_bar, real* record, const Matrices* now
) noexcept nogil:
    """Turn R̄ into M̄, and add to the discounts' bars. `record` is the row's on the tape."""
    cdef index d = now.model.d
    cdef Inflation inflation
    if not all_below(splat(0), now.step):
        return
    place_inflation_record(&inflation, record, d)
    inflation.row, inflation.rest = back.vector, back.half
    copy(back.large, back.cov_bar, d * d)
    if not find_fresh_bar(back.large, held_bar, inflation, now.step, d):
        return
    fill(back.spare, 0, d * d)
    if now.model.nested:
        back_through_nest(back.spare, back.large, back, inflation, now, d)
    else:
        back_through_blocks(back.spare, back.large, back, inflation, now, d)
    add_scaled(back.cov_bar, splat(1), back.spare, d * d)

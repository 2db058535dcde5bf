"""Discount factors (West and Harrison, 1997, section 6.3): R = M + W for M = G P G'.

W is the *inflation* that the discounts add.

By the block rule, each discounted diagonal block of W is 1/δ - 1 times that block of M. Nested,
the blocks come by falling δ, and each adds its rise in 1/δ times the covariance of M given the
blocks before it.

A state is *idle* if the last row said nothing of it. It then keeps its last variance in W, so that
a gap widens it as a forecast does. If all are idle, the whole W is kept. In continuous time it is
kept for one unit, and taken Δ times. A step of no length leaves all that as it was.
"""

from dlmcov._core.kalman.work cimport *


cdef inline index active_discounts(const Matrices* now) noexcept nogil:
    """How many apply: none, where a frozen Ω has taken their place."""
    return now.model.n_discounts if now.frozen_root == NULL else 0


cdef inline bint needs_inflation(
    const Matrices* now, const State* state, const Work* work
) noexcept nogil:
    """Whether W must be formed. If not, `inflate` does all."""
    return not work.routine and active_discounts(now) > 0 and (
        now.model.nested or not work.seen.complete or not none_set(state.holding[0])
    )


cdef inline bint may_leak_diffuse(const Matrices* now, const State* state) noexcept nogil:
    """Whether the block rule could carry a direction that is still vague into the others."""
    cdef const int64_t* spans = now.model.discount_spans
    return (
        active_discounts(now) > 0 and not none_set(state.vague_left[0])
        and not now.model.nested and spans[1] - spans[0] < now.model.d
    )


cdef inline void inflate(real* cov, const Matrices* now, index d) noexcept nogil:
    """M += W by the block rule."""
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block
    for block in range(active_discounts(now)):
        scale_block(cov, splat(1) / now.discounts[block], spans[2 * block], spans[2 * block + 1], d)


cdef inline real inflation_share(const Matrices* now, index block) noexcept nogil:
    cdef real before = now.discounts[block - 1] if now.model.nested and block > 0 else splat(1)
    return splat(1) / now.discounts[block] - splat(1) / before


cdef inline void sweep(Inflation inflation, index j, index d, bint known) noexcept nogil:
    """Condition inflation.rest on state j: A = T A T' with T = I - b e_j', for its regression b."""
    cdef real* b = inflation.sweeps + j * d
    cdef real pivot = inflation.rest[j * d + j]
    cdef real inverse = where_below(1e-14 * inflation.scales[j], pivot, splat(1) / pivot, splat(0))
    cdef index k
    for k in range(d):
        if not known:
            b[k] = inflation.rest[j * d + k] * inverse
        inflation.row[k] = inflation.rest[j * d + k] - 0.5 * pivot * b[k]
    product(inflation.rest, inflation.rest, -1, b, True, inflation.row, d, 1, d, False)
    product(inflation.rest, inflation.rest, -1, inflation.row, True, b, d, 1, d, True)


cdef inline void fresh_inflation(
    Inflation inflation, const Matrices* now, index d, bint known
) noexcept nogil:
    """Set inflation.cov = W for M = inflation.rest.

    With the sweeps `known`, that is linear in M.
    """
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block, j, start, stop, corner
    cdef real share
    fill(inflation.cov, 0, d * d)
    for j in range(0 if known else d):
        inflation.scales[j] = inflation.rest[j * d + j]
    for block in range(now.model.n_discounts):
        start, stop, share = spans[2 * block], spans[2 * block + 1], inflation_share(now, block)
        if not now.model.nested:
            for j in range(start, stop):
                corner = j * d + start
                add_scaled(inflation.cov + corner, share, inflation.rest + corner, stop - start)
            continue
        add_scaled(inflation.cov, share, inflation.rest, d * d)
        for j in range(start, stop if block + 1 < now.model.n_discounts else start):
            sweep(inflation, j, d, known)


cdef inline real find_scales(real* scales, const Held* held, real step, index d) noexcept nogil:
    """Turn a fresh W's variances into the D in D W D.

    Return 1 if all states are idle, or else 0.
    """
    cdef real kept, rounding, all_idle = splat(1)
    cdef index j
    for j in range(d):
        kept = step * held.inflation[j * d + j]
        rounding = most(1e-14 * kept, splat(1e-300))  # A variance of zero cannot be scaled up.
        kept = where_below(splat(1e-300), kept, kept * rsqrt(kept) * rsqrt(scales[j]), splat(0))
        kept = where_below(rounding, scales[j], kept, splat(0))
        scales[j] = choose(held.idle[j], kept, splat(1))
        all_idle *= held.idle[j]
    return all_idle


cdef inline void scale_both_sides(real* cov, const real* scales, index d) noexcept nogil:
    cdef index i, j
    for i in range(d):
        for j in range(d):
            cov[i * d + j] *= scales[i] * scales[j]


cdef inline void open_inflation(Inflation inflation, const Held* held, index d) noexcept nogil:
    copy(inflation.idle, held.idle, d)
    fill(inflation.swept, -1, d)
    fill(inflation.kept, 0, d)


cdef inline standalone find_inflation(
    Inflation inflation, const Matrices* now, Held held
) noexcept nogil:
    """Set inflation.cov = W for M = inflation.rest."""
    cdef index j, d = now.model.d
    cdef real all_idle
    open_inflation(inflation, &held, d)
    fresh_inflation(inflation, now, d, False)
    copy(inflation.fresh, inflation.cov, d * d)
    for j in range(d):
        inflation.scales[j] = inflation.cov[j * d + j]
    all_idle = find_scales(inflation.scales, &held, now.step, d)
    scale_both_sides(inflation.cov, inflation.scales, d)
    for j in range(d * d):
        inflation.cov[j] = choose(all_idle, now.step * held.inflation[j], inflation.cov[j])


cdef inline standalone add_inflation_change(
    real* change, const Matrices* now, Inflation inflation
) noexcept nogil:
    cdef index d = now.model.d
    copy(inflation.rest, change, d * d)
    fresh_inflation(inflation, now, d, True)
    scale_both_sides(inflation.cov, inflation.scales, d)
    add_scaled(change, splat(1), inflation.cov, d * d)


cdef inline void inflate_change(
    real* change, const Matrices* now, const Work* work, index d
) noexcept nogil:
    """dM += dW for the step just taken, with its D taken as fixed."""
    if work.has_inflation:
        add_inflation_change(change, now, work.inflation)
    else:
        inflate(change, now, d)


cdef inline real of_state(const real* flags, const Model* model, index j) noexcept nogil:
    """The flag of the series that state j belongs to; for a shared state, whether any is set."""
    cdef index i
    cdef real none = splat(1)
    if model.owners != NULL and model.owners[j] >= 0:
        return flags[model.owners[j]]
    for i in range(model.p):
        none *= 1.0 - flags[i]
    return 1.0 - none


cdef inline standalone hold_inflation(
    Held held, Inflation inflation, const Matrices* now, const real* started
) noexcept nogil:
    """Keep W for the next row. A state that is vague, or whose series has not begun, keeps none."""
    cdef const Model* model = now.model
    cdef index i, j, d = model.d
    cdef real resolved, share, rate = splat(1) / choose(now.step, now.step, splat(1))
    for j in range(d):
        resolved = 1.0 - of_state(inflation.vague, model, j)
        held.idle[j] = choose(
            now.step, 1.0 - resolved * of_state(inflation.seen, model, j), held.idle[j]
        )
        inflation.kept[j] = resolved * of_state(started, model, j)
    for i in range(d):
        share = rate * inflation.kept[i]
        for j in range(d):
            held.inflation[i * d + j] = choose(
                now.step, inflation.cov[i * d + j] * (share * inflation.kept[j]),
                held.inflation[i * d + j],
            )


cdef inline void note_row(
    const Matrices* now, State* state, Work* work, index p, index d
) noexcept nogil:
    """Remember which series have begun, and which states the step's row said nothing of."""
    cdef index i
    if work.seen.complete:
        fill(state.started, 1, p)
    else:
        for i in range(p):
            state.started[i] = if_observed(work.y[i], splat(1), state.started[i])
    if not (work.has_inflation or (work.is_vague and active_discounts(now) > 0)):
        return
    if not work.has_inflation:
        fill(work.inflation.cov, 0, d * d)
    for i in range(p):
        work.inflation.seen[i] = is_observed(work.y[i])
        work.inflation.vague[i] = work.vague[i]
    hold_inflation(state.held, work.inflation, now, state.started)
    if not work.has_inflation:
        fill(work.inflation.kept, 0, d)
    state.holding[0] = flag_below(splat(0), dot(state.held.idle, state.held.idle, d))

"""Algorithm 1's average with a count n_i for each series, for data with gaps.

Order the series: observed first, then by falling count. Each observed one updates its regression on
those before it, and its residual variance, at the rate 1 / (n_i + 1); the others keep theirs. Let
c_i be the rows of the root of S in that order, w the whitened u and h_i = Σ_(j<i) w_j². From the
last up,

    c_i += w_i t        t += c_i w_i / (n_i + h_i)
    ρ_i = n_i (1 + w_i² / (n_i + h_i)) / (n_i + 1)

and then S = Σ ρ_i c_i c_i'. With equal counts that is (n S + u u') / (n + 1).
"""

from dlmcov._core.kalman.work cimport *


cdef inline void find_order(real* order, const real* keys, index p) noexcept nogil:
    """The permutation matrix that sorts by falling key; ties keep their places."""
    cdef index i, j
    cdef real rank, gap
    for i in range(p):
        rank = splat(0)
        for j in range(p):
            if j < i:
                rank += where_below(keys[j], keys[i], splat(0), splat(1))
            else:
                rank += flag_below(keys[i], keys[j])
        for j in range(p):
            gap = rank - splat(j)
            order[j * p + i] = flag_below(gap * gap, splat(0.5))


cdef inline void average_in_by_counts(
    const Method* method, State* state, Work* work, index p
) noexcept nogil:
    """work.u has NaN in the gaps."""
    cdef real* order = work.loadings
    cdef real* rows = work.part_cov
    cdef real* root = work.part_root
    cdef real* counts = work.counts  # n_i after the row, in the series' order
    cdef real* n = counts + p  # the rest are sorted
    cdef real* w = n + p
    cdef real* h = w + p
    cdef real* t = h + p
    cdef real seen, gain, weight = state.weight[0]
    cdef index i, j
    state.weight[0] = choose(work.seen.count, method.obs_discount * weight + 1.0, weight)
    for i in range(p):
        seen = is_observed(work.u[i])
        work.u[i] = choose(seen, work.u[i], splat(0))
        counts[i] = (weight - state.shortfall[i]) * (1.0 + (method.obs_discount - 1) * seen)
        state.shortfall[i] = state.weight[0] - (counts[i] + seen)
        t[i] = choose(seen, counts[i], splat(-1))
    find_order(order, t, p)
    apply(n, order, counts, p, p)
    apply(w, order, work.u, p, p)
    sandwich(rows, NULL, order, state.obs_cov, work.sorted, p, p, False, work.matrix)
    factor(root, rows, p, False)
    whiten(w, root, p, 1)
    for i in range(p):
        w[i] = where_below(splat(i), work.seen.count, w[i], splat(0))
        h[i] = splat(0) if i == 0 else h[i - 1] + w[i - 1] * w[i - 1]
        t[i] = splat(0)
    for i in range(p - 1, -1, -1):
        gain = w[i] * reciprocal(n[i] + h[i])
        for j in range(p):
            rows[i * p + j] = w[i] * t[j] + (root[i * p + j] if j >= i else splat(0))
            t[j] += gain * rows[i * p + j]
        gain = n[i] * (1.0 + gain * w[i]) * reciprocal(n[i] + 1.0)
        h[i] = where_below(splat(i), work.seen.count, gain, splat(1))  # It is now ρ_i.
    product(work.sorted, NULL, 1, rows, False, order, p, p, p, False)
    for i in range(p):
        for j in range(p):
            rows[i * p + j] = h[i] * work.sorted[i * p + j]
    product(root, NULL, 1, rows, True, work.sorted, p, p, p, True)
    for i in range(p * p):  # An empty row leaves S as it is, to the last digit.
        state.obs_cov[i] = choose(work.seen.count, root[i], state.obs_cov[i])

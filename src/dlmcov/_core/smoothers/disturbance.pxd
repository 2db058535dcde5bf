"""The disturbance smoother (Koopman, 1993), which gives the score of Σ and of Ω.

With the gain A, a row back is

    u = Q⁻¹e - A'r       D = Q⁻¹ + A'N A      c = D F' - A'N
    ā = r + F u          N̄ = N + F c - N A F'

and then r = G'ā and N = G'N̄ G. D is the covariance of u, and c its covariance with ā. The scores
are Σ (u u' - D) and Σ (ā ā' - N̄) (Koopman and Shephard, 1992).

Under discounts, Ω moves with Σ. Then N̄ is inflated as G P G' was. For the exact score, a
second matrix Z is carried back as N is, without the term Q⁻¹. It gains the inflation of Z + ā ā',
and A'Z A adds to the score.

The information of Σ is Σ D_k ⊗ D_k / 2 over the covariances D_k of u at all lags k. On average over
the entries, that is 1 + 2 Σ ρ_k² times its first term, where ρ_k = tr(D⁻¹D_k) / p for k > 0.
"""

from dlmcov._core.kalman.steady cimport advance_recursion
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.products cimport multiply
from dlmcov._core.linalg.single.transposes cimport mirror, transpose_part

cdef enum:
    MAX_LAG = 32


cdef struct RowGains:
    # Those of one row, or of a stretch for which P was held. A missing value gives zeros.
    double* row  # the model's, at which the stretch begins
    double* n_rows
    double* step  # Δ
    double* precision  # Q⁻¹
    double* gain  # A, (d, p)
    double* design  # F', if it has regressors
    double* scale_root  # (p,): of obs_scale; the first is zero if there is none
    double* counted  # (p,): flags the values that were observed, and not vague
    double* active  # (d,): flags the states that were not idle
    double* kept  # (d,): flags those that did not start again from their prior


cdef struct Disturbance:
    double* r
    double* prior_bar  # ā
    double* variance  # N
    double* second  # Z
    double* transposed  # G'
    double* cov  # D
    double* half  # A'N, (p, d)
    double* cross  # c
    double* lagged  # four of (p, d)
    double* loop  # M' = G'(I - F A'), which takes N a row back
    double* change
    double* total
    double* scratch  # for four matrices


cdef inline RowGains place_row_gains(Arena* arena, const Model* model) noexcept nogil:
    cdef index p = model.p, d = model.d
    cdef RowGains gains
    gains.row, gains.n_rows = take_packed(arena, 1), take_packed(arena, 1)
    gains.step = take_packed(arena, 1)
    gains.precision, gains.gain = take_packed(arena, p * p), take_packed(arena, d * p)
    gains.design = take_packed(arena, p * d * (model.n_regressors > 0))
    gains.scale_root, gains.counted = take_packed(arena, p), take_packed(arena, p)
    gains.active, gains.kept = take_packed(arena, d), take_packed(arena, d)
    return gains


cdef inline Disturbance place_disturbance(Arena* arena, index p, index d) noexcept nogil:
    cdef Disturbance back
    back.r, back.prior_bar = take_aligned(arena, d + 8), take_aligned(arena, d + 8)
    back.variance, back.second = take_aligned(arena, d * d), take_aligned(arena, d * d)
    back.transposed, back.loop = take_aligned(arena, d * d), take_aligned(arena, d * d)
    back.cov = take_aligned(arena, p * p)
    back.half, back.cross = take_aligned(arena, p * d), take_aligned(arena, p * d)
    back.lagged, back.change = take_aligned(arena, 4 * d * p), take_aligned(arena, d * d)
    back.total = take_aligned(arena, d * d)
    back.scratch = take_aligned(arena, 4 * max(p, d) * max(p, d))
    return back


cdef inline const double* design_of(RowGains gains, const Matrices* now) noexcept nogil:
    return gains.design if now.model.n_regressors else now.design


cdef inline standalone condition_back(
    double* x, double* cov, double weight, Disturbance* back, RowGains gains, const Matrices* now
) noexcept nogil:
    """Turn N into N̄ and find D and c, for X = N and the weight 1 on Q⁻¹. Z has the weight 0."""
    cdef index i, p = now.model.p, d = now.model.d
    cdef const double* design = design_of(gains, now)
    fill(cov, 0, p * p)
    add_scaled(cov, weight, gains.precision, p * p)
    product(back.half, NULL, 1, gains.gain, True, x, p, d, d, False)
    product(cov, cov, 1, back.half, False, gains.gain, p, d, p, True)
    fill(back.cross, 0, p * d)
    add_scaled(back.cross, -1, back.half, p * d)
    if not now.model.observes_first_states:
        product(back.cross, back.cross, 1, cov, False, design, p, p, d, False)
        product(x, x, 1, design, True, back.cross, d, p, d, True)
        product(x, x, -1, back.half, True, design, d, p, d, True)
        return
    transpose_part(back.scratch, p, back.half, d, p, p)
    for i in range(p):
        add_scaled(back.cross + i * d, 1, cov + i * p, p)
        add_scaled(x + i * d, 1, back.cross + i * d, d)
        add_scaled(x + i * d, -1, back.scratch + i * p, p)
    mirror(x, d)


cdef inline standalone predict_back(
    double* x, Disturbance* back, RowGains gains, const Matrices* now
) noexcept nogil:
    """X = G'X G, with zeros for the states that started again."""
    cdef index j, k, d = now.model.d
    if now.transition != NULL:
        sandwich(
            x, NULL, back.transposed, x, back.scratch, d, d, now.model.sparse_transition,
            back.scratch + d * d,
        )
    for j in range(d):
        for k in range(0 if gains.kept[j] else d):
            x[j * d + k] = x[k * d + j] = 0


cdef inline standalone inflate_back(
    Disturbance* back, RowGains gains, const Matrices* now
) noexcept nogil:
    """This is exact for the block rule without gaps."""
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block, i, j, d = now.model.d
    cdef double* shares = back.scratch  # 1/δ - 1
    cdef double* blocks = shares + d
    cdef double share
    fill(shares, 0, 2 * d)
    for block in range(now.model.n_discounts):
        for j in range(spans[2 * block], spans[2 * block + 1]):
            shares[j] = gains.active[j] * (1 / now.discounts[block] - 1)
            blocks[j] = block
    for i in range(d):
        for j in range(d):
            share = min(shares[i], shares[j]) * (blocks[i] == blocks[j])
            back.variance[i * d + j] *= 1 + share
            back.second[i * d + j] += share * (
                back.second[i * d + j] + back.prior_bar[i] * back.prior_bar[j]
            )


cdef inline void add_in_units(
    double* out, double weight, const double* x, RowGains gains, index p
) noexcept nogil:
    """Add a term to a sum for Σ. Under obs_scale, the row's noise is Σ with scaled series."""
    cdef const double* root = gains.scale_root
    cdef index i, j
    if root[0] == 0:
        add_scaled(out, weight, x, p * p)
        return
    for i in range(p):
        for j in range(p):
            out[i * p + j] += weight * x[i * p + j] * (root[i] * root[j])


cdef inline standalone add_variances(
    const Scores* scores, double* x, double weight, Disturbance* back, RowGains gains,
    const Matrices* now,
) noexcept nogil:
    """Add D and N̄ to the sums, for so many rows whose N add up to X."""
    cdef index p = now.model.p, d = now.model.d
    condition_back(x, back.cov, weight, back, gains, now)
    add_in_units(scores.obs_score, -1, back.cov, gains, p)
    add_in_units(scores.obs_information, 1, back.cov, gains, p)
    if scores.evolution_score != NULL:
        add_scaled(scores.evolution_score, -1, x, d * d)
        add_scaled(scores.evolution_information, 1, x, d * d)


cdef inline standalone find_loop(
    Disturbance* back, RowGains gains, const Matrices* now
) noexcept nogil:
    cdef index p = now.model.p, d = now.model.d
    set_identity(back.change, d)
    product(back.change, back.change, -1, gains.gain, False, design_of(gains, now), d, p, d, False)
    transpose(back.loop if now.transition == NULL else back.total, back.change, d, d)
    if now.transition != NULL:
        multiply(back.loop, back.transposed, back.total, d, d, d, now.model.sparse_transition)


cdef inline standalone skip_rows(
    const Scores* scores, index n_rows, Disturbance* back, RowGains gains, const Matrices* now
) noexcept nogil:
    """Take N back over so many rows with the same gains, and add their D and N̄ to the sums."""
    cdef index d = now.model.d
    copy(back.change, back.variance, d * d)
    condition_back(back.change, back.cov, 1, back, gains, now)
    predict_back(back.change, back, gains, now)
    add_scaled(back.change, -1, back.variance, d * d)
    advance_recursion(back.variance, back.total, back.change, back.loop, n_rows, d, back.scratch)
    add_variances(scores, back.total, n_rows, back, gains, now)


cdef inline double squared_autocorrelations(
    index n_lags, Disturbance* back, RowGains gains, const Matrices* now
) noexcept nogil:
    """Return Σ ρ_k² as if all rows were like this one. Its D, c and M' are used up.

    D_(k+1) = -A'M'^k G'c'. Each four lags share a product on the left, and all share four on the
    right.
    """
    cdef index j, p = now.model.p, d = now.model.d, size = p * d
    cdef double* left = back.half
    cdef double total = 0, trace, q = 0
    cholesky(back.cov, back.cov, p)
    for j in range(p):
        q += back.cov[j * (p + 1)] != 0
    transpose(left, gains.gain, d, p)
    whiten(left, back.cov, p, d)
    whiten(back.cross, back.cov, p, d)
    if now.transition == NULL:
        copy(back.lagged, back.cross, size)
    else:
        product(back.lagged, NULL, 1, back.cross, False, now.transition, p, d, d, False)
    transpose(back.change, back.loop, d, d)
    for j in range(1, 4):
        product(
            back.lagged + j * size, NULL, 1, back.lagged + (j - 1) * size, False, back.change, p, d,
            d, False,
        )
    if n_lags > 4:
        product(back.change, NULL, 1, back.loop, False, back.loop, d, d, d, False)
        product(back.loop, NULL, 1, back.change, False, back.change, d, d, d, False)
    while q > 0:
        for j in range(min(n_lags, <index>4)):
            trace = dot(left, back.lagged + j * size, size) / q
            total += trace * trace
        n_lags -= 4
        if n_lags <= 0:
            break
        product(back.cross, NULL, 1, left, False, back.loop, p, d, d, False)
        copy(left, back.cross, size)
    return total


cdef inline standalone carry_matrices(
    const Scores* scores, Disturbance* back, RowGains gains, const Matrices* now, index n_like,
    bint inflates,
) noexcept nogil:
    """Take N and Z back over a row or a stretch, after r has gone back over it.

    Its autocorrelations stand for those of `n_like` rows.
    """
    cdef index p = now.model.p, d = now.model.d, n_rows = <index>gains.n_rows[0]
    if n_rows > 1 or n_like > 1:
        find_loop(back, gains, now)
    if n_rows > 1:
        skip_rows(scores, n_rows - 1, back, gains, now)
    add_variances(scores, back.variance, 1, back, gains, now)
    if n_like > 1:
        scores.lags[0] += n_like * squared_autocorrelations(
            min(n_like // 2, <index>MAX_LAG), back, gains, now
        )
        scores.lags[1] += n_like
    if inflates:
        condition_back(back.second, back.cov, 0, back, gains, now)
        add_in_units(scores.obs_score, 1, back.cov, gains, p)
        if scores.evolution_score != NULL:
            add_scaled(scores.evolution_score, 1, back.second, d * d)
        inflate_back(back, gains, now)
        predict_back(back.second, back, gains, now)
    predict_back(back.variance, back, gains, now)

"""The Fisher scoring step that follows a block: from its score and its information to the next S.

Let the mean information of a complete row be D ⊗ D / 2, with D = W'W and L = W⁻¹. W is triangular
with the series in the order of their ages. Then each entry of W Σ W' has the information of the
rows in which its two series have a value, exactly so where series only start late. A block of b
such rows points at the *target* W S W' + L'(score) L / b, and the estimate is the targets' mean.

That mean may be indefinite, and remembers so. S is made from it in two steps.

- It is averaged with S_0, which is worth n_0 / (1 + |W (S_0 - S) W'|² / p) rows, as under a
  Student-t prior; and with the variance of each series given the others, which is worth
  p min(1, p / n) rows. The latter keeps forecasts sound while there are fewer rows than series.
- Each eigenvalue w becomes the s that maximises log(s) / 8 - n (s - w)² / 4.
"""

from libc.math cimport pow

from dlmcov._core.base.lapack cimport syevr
from dlmcov._core.estimators.blocks.fields cimport *
from dlmcov._core.estimators.surrogate cimport invert
from dlmcov._core.kalman.discount cimport scale_inflation
from dlmcov._core.kalman.work cimport *

cdef extern from *:
    const double RIDGE "1e-11"  # of each variance and its prior, for a constant or repeated series


cdef struct Step:
    index p
    index* order  # of the series: the absent ones, and then by rising age
    double* whitener  # W; its rows are in that order
    double* root  # L', likewise
    double* white  # W S W'
    double* white_target
    double* white_prior
    double* mixed
    double* weights  # of the block's rows, for each pair of series
    double* vector
    double* scratch  # for three matrices
    double* lapack
    double n  # the largest count
    double prior_weight


cdef inline Step place_step(Arena* arena, index p) noexcept nogil:
    cdef Step step
    step.p, step.order, step.vector = p, <index*>take_aligned(arena, p), take_aligned(arena, p)
    step.whitener, step.root = take_aligned(arena, p * p), take_aligned(arena, p * p)
    step.white, step.white_target = take_aligned(arena, p * p), take_aligned(arena, p * p)
    step.white_prior, step.mixed = take_aligned(arena, p * p), take_aligned(arena, p * p)
    step.weights, step.scratch = take_aligned(arena, p * p), take_aligned(arena, 3 * p * p)
    step.lapack = take_aligned(arena, 38 * p)
    return step


cdef inline void transform(double* out, const double* a, const double* x, Step* step) noexcept nogil:
    """out = A X A'; may be done in place."""
    cdef index p = step.p
    sandwich(out, NULL, a, x, step.scratch, p, p, False, step.scratch + p * p)


cdef inline void add_counts(Step* step, Blocks blocks, const double* rows, double beta) noexcept nogil:
    """A young series' rows get weights that grow like the square of its age.

    Its first targets were found far from its regression on the other series, and so are noisy.
    """
    cdef index i, j, p = step.p
    cdef double* kept = step.vector
    cdef double share, fade
    step.n = 0
    for i in range(p):
        share = blocks.ages[i] / max(blocks.ages[i] + rows[i * (p + 1)], 1.0)
        kept[i] = share * share if blocks.ages[i] < 4 * p + 16 else 1
        blocks.ages[i] += rows[i * (p + 1)]
    for i in range(p):
        for j in range(i * p, i * p + p):
            fade = 1 if beta == 1 else pow(beta, rows[j])
            step.weights[j] = rows[j] if beta == 1 else (1 - fade) / (1 - beta)
            blocks.counts[j] *= min(kept[i], kept[j - i * p]) * fade
            blocks.counts[j] += step.weights[j]
        step.n = max(step.n, blocks.counts[i * (p + 1)])


cdef inline index sort_series(Step* step, const double* ages, const double* rows) noexcept nogil:
    """Return how many are absent from the block. Of equal ones, the later series comes first."""
    cdef index i, k, p = step.p, n_absent = 0
    cdef double* keys = step.vector
    for i in range(p):
        keys[i] = ages[i] if rows[i * (p + 1)] else -1 / (1 + ages[i])
        n_absent, k = n_absent + (keys[i] < 0), i
        while k > 0 and keys[step.order[k - 1]] >= keys[i]:
            step.order[k], k = step.order[k - 1], k - 1
        step.order[k] = i
    return n_absent


cdef inline void take_in_order(double* out, const double* a, const Step* step, index first) noexcept nogil:
    """out = A for the series in order from `first` on."""
    cdef index i, j, q = step.p - first
    for i in range(q):
        for j in range(q):
            out[i * q + j] = a[step.order[first + i] * step.p + step.order[first + j]]


cdef inline void allow_for_lags(
    double* whitener, Step* step, const Scores* scores, const double* obs_cov, index n_absent
) noexcept nogil:
    """Turn the present series' W, for u's covariance, into that for its covariances at all lags."""
    cdef index i, q = step.p - n_absent
    cdef double* white = step.mixed
    cdef double trace = 0, share
    take_in_order(white, obs_cov, step, n_absent)
    sandwich(white, NULL, whitener, white, step.scratch, q, q, False, step.scratch + q * q)
    for i in range(q):
        trace += white[i * (q + 1)]
    share = share_for_lags(1 + 2 * scores.lags[0] / scores.lags[1], trace / q)
    rescale(white, share, q * q)
    for i in range(q):
        white[i * (q + 1)] += 1 - share
    invert(white, white, q, step.scratch)
    cholesky(white, white, q)
    product(step.scratch, NULL, 1, white, False, whitener, q, q, q, False)
    copy(whitener, step.scratch, q * q)


cdef inline index find_whitener(
    Step* step, const Scores* scores, const State* state, index n_absent
) noexcept nogil:
    """Find W and L'. An absent series keeps its regression on the others from the last D.

    Return a series in which the information is singular, or -1.
    """
    cdef index i, j, defect, p = step.p, q = p - n_absent
    cdef double* upper = step.white
    cdef double* lower = step.white_target
    cdef double* present = step.white_prior
    if n_absent > 0:
        take_in_order(upper, blocks_of(state).precision, step, 0)
        if (defect := cholesky(upper, upper, p)) >= 0:
            return step.order[defect]
    take_in_order(present, scores.obs_information, step, n_absent)
    if (defect := cholesky(present, present, q)) >= 0:
        return step.order[n_absent + defect]
    for i in range(q):
        rescale(present + i * q, 1 / sqrt(scores.counts[step.order[n_absent + i] * (p + 1)]), q)
    if scores.lags[0] > 0:
        allow_for_lags(present, step, scores, state.obs_cov, n_absent)
    for i in range(n_absent, p):
        fill(upper + i * p, 0, n_absent)
        copy(upper + i * p + n_absent, present + (i - n_absent) * q, q)
    set_identity(lower, p)
    whiten(lower, upper, p, p)
    for i in range(p):
        for j in range(p):
            step.whitener[i * p + step.order[j]] = upper[i * p + j]
            step.root[i * p + step.order[j]] = lower[i * p + j]
    return -1


cdef inline double positive(double value, double n) noexcept nogil:
    cdef double root = sqrt(value * value + 1 / n)
    return 0.5 * (value + root) if value > 0 else 0.5 / (n * (root - value))


cdef inline double pair_count(const Step* step, Blocks blocks, index i, index j) noexcept nogil:
    """Two series that are seldom seen together still tell of each other through the rest."""
    cdef index p = step.p
    return max(blocks.counts[i * p + j], blocks.counts[i * (p + 1)] * blocks.counts[j * (p + 1)] / step.n)


cdef inline void average_targets(Step* step, Blocks blocks, const Scores* scores) noexcept nogil:
    """Move `white_target` toward the block's target."""
    cdef index i, j, pair, p = step.p
    cdef double* pull = step.mixed
    cdef double* scales = step.vector
    cdef double rows, count
    transform(step.white_target, step.whitener, blocks.target, step)
    for i in range(p):  # A target is at least -D⁻¹. A lower one rests on a far larger D⁻¹.
        scales[i] = 1 / sqrt(max(-step.white_target[i * (p + 1)], 1.0))
    scale_inflation(step.white_target, scales, p)
    transform(pull, step.root, scores.obs_score, step)
    for i in range(p):
        for j in range(i, p):
            pair, count = step.order[i] * p + step.order[j], pair_count(step, blocks, step.order[i], step.order[j])
            rows = scores.counts[pair]
            if scores.counts[step.order[i] * (p + 1)] > 0:  # Then so is that of the other.
                step.white_target[i * p + j] += (step.weights[pair] / rows if rows else 1) / count * (
                    pull[i * p + j] + rows * (step.white[i * p + j] - step.white_target[i * p + j])
                )
            step.white_target[j * p + i] = step.white_target[i * p + j]


cdef inline void mix_with_priors(Step* step, Blocks blocks, const double* obs_cov) noexcept nogil:
    """Find `mixed`. The variances given the others are 1 / D_ii, grown as the target has."""
    cdef index i, j, k, p = step.p
    cdef double* scaled = step.scratch
    cdef double* partial = step.mixed
    cdef double count, weight, variance
    for k in range(p):
        variance = 0
        for i in range(p):
            variance += step.root[i * p + k] * step.root[i * p + k]
        variance = 1 + (blocks.target[k * (p + 1)] - obs_cov[k * (p + 1)]) / variance
        variance = sqrt(max(variance, 0.0) / blocks.precision[k * (p + 1)])
        for i in range(p):
            scaled[k * p + i] = variance * step.whitener[i * p + k]
    product(partial, step.white, 1, scaled, True, scaled, p, p, p, True)
    for i in range(p):
        partial[i * (p + 1)] -= 1  # The states' part of the variance, I - W S W', is not Σ's.
        for j in range(i, p):
            k, count = i * p + j, pair_count(step, blocks, step.order[i], step.order[j])
            weight = p * p / max(count, <double>p)
            step.mixed[k] = step.mixed[j * p + i] = (
                count * step.white_target[k] + step.prior_weight * step.white_prior[k]
                + weight * partial[k]
            ) / (count + step.prior_weight + weight)


cdef inline bint step_full(Step* step, Blocks blocks, const Scores* scores, double* obs_cov) noexcept nogil:
    """Return False if LAPACK fails."""
    cdef index i, p = step.p
    cdef double* colouring = step.scratch + 2 * p * p  # L
    cdef double* vectors = step.white_prior
    cdef double* values = step.vector
    cdef double* axes = step.mixed
    average_targets(step, blocks, scores)
    transpose(colouring, step.root, p, p)
    transform(blocks.target, colouring, step.white_target, step)
    mix_with_priors(step, blocks, obs_cov)
    if not syevr(values, vectors, step.mixed, p, step.lapack):
        return False
    product(axes, NULL, 1, vectors, False, step.root, p, p, p, False)
    for i in range(p):
        rescale(axes + i * p, sqrt(positive(values[i], step.n)), p)
    product(obs_cov, NULL, 1, axes, True, axes, p, p, p, True)
    return True


cdef inline bint step_diagonal(
    Step* step, Blocks blocks, const Scores* scores, double* obs_cov
) noexcept nogil:
    """The information of the variances alone is D ∘ D / 2. Return False if that is singular."""
    cdef index i, k, p = step.p
    cdef double* information = step.mixed
    cdef double* move = step.vector
    cdef double precision, rows, mixed
    for i in range(p * p):
        information[i] = blocks.precision[i] * blocks.precision[i]
    for i in range(p):
        rows = scores.counts[i * (p + 1)]
        move[i] = scores.obs_score[i * (p + 1)] / sqrt(rows) if rows else 0
    if cholesky(information, information, p) >= 0:
        return False
    whiten(move, information, p, 1)
    back_solve(move, information, p)
    for i in range(p):
        k = i * (p + 1)
        precision, rows = blocks.precision[k], scores.counts[k]
        blocks.target[k] = max(blocks.target[k], -1 / precision)
        if rows:
            blocks.target[k] += step.weights[k] / blocks.counts[k] * (
                obs_cov[k] + move[i] / sqrt(rows) - blocks.target[k]
            )
        mixed = blocks.counts[k] * blocks.target[k] + step.prior_weight * blocks.prior_cov[k]
        mixed = mixed / (blocks.counts[k] + step.prior_weight) if blocks.counts[k] else blocks.prior_cov[k]
        obs_cov[k] = positive(mixed * precision, step.n) / precision
    return True


cdef inline double squared_distance(const double* a, const double* b, Step* step) noexcept nogil:
    copy(step.scratch, a, step.p * step.p)
    add_scaled(step.scratch, -1, b, step.p * step.p)
    return dot(step.scratch, step.scratch, step.p * step.p)


cdef inline standalone take_step(
    Status* status, Step* step, const Method* method, State* state, const Scores* scores
) noexcept nogil:
    """Move S, given the scores of a block in which some series has a value."""
    cdef Blocks blocks = blocks_of(state)
    cdef index i, culprit, p = step.p
    cdef bint is_done
    add_counts(step, blocks, scores.counts, method.obs_discount)
    if blocks.precision[0] == 0:
        invert(blocks.precision, blocks.prior_cov, p, step.scratch)
    culprit = find_whitener(step, scores, state, sort_series(step, blocks.ages, scores.counts))
    if culprit >= 0:
        status[0] = fail(state, OBS_COV_SINGULAR, culprit)
        return
    product(blocks.precision, NULL, 1, step.whitener, True, step.whitener, p, p, p, True)
    transform(step.white, step.whitener, state.obs_cov, step)
    transform(step.white_prior, step.whitener, blocks.prior_cov, step)
    step.prior_weight = blocks.prior_weight[0] / (1 + squared_distance(step.white_prior, step.white, step) / p)
    if method.structure == DIAGONAL:
        is_done = step_diagonal(step, blocks, scores, state.obs_cov)
    else:
        is_done = step_full(step, blocks, scores, state.obs_cov)
    for i in range(p):
        state.obs_cov[i * (p + 1)] += RIDGE * (state.obs_cov[i * (p + 1)] + blocks.prior_cov[i * (p + 1)])
        if not state.obs_cov[i * (p + 1)] < LARGEST:
            status[0] = fail(state, FORECAST_OVERFLOW, i)
            return
    status[0] = OK if is_done else fail(state, LAPACK_FAILED, step.order[0])


cdef inline bint has_moved_far(Step* step, const double* obs_cov, bint is_refit) noexcept nogil:
    """Whether the last step changed some series' variance given the others by half.

    A refit goes on until the squared move is a tenth of the squared sampling error, too.
    """
    cdef index i, p = step.p
    transform(step.mixed, step.whitener, obs_cov, step)
    for i in range(p):
        if fabs(step.mixed[i * (p + 1)] - step.white[i * (p + 1)]) > 0.5:
            return True
    return is_refit and step.n * squared_distance(step.mixed, step.white, step) > 0.1 * p * (p + 1)

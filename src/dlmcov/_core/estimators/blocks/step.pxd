"""The Fisher scoring step that follows a block: from its score and its information to the next S.

With W and L as in whitener.pxd, a block of b rows points at the *target* W S W' + L'(score) L / b.
The estimate is the mean of the targets, which may be indefinite and remembers so. S is made from it
in two steps.

- It is averaged with S_0, which is worth n_0 / (1 + |W (S_0 - S) W'|² / p) rows, as under a
  Student-t prior; and with the variance of each series given the others, which is worth
  p min(1, p / n) rows. The latter keeps forecasts sound while there are fewer rows than series.
- Each eigenvalue w becomes the s that maximises log(s) / 8 - n (s - w)² / 4.
"""

from libc.math cimport pow

from dlmcov._core.base.lapack cimport syevr
from dlmcov._core.estimators.blocks.whitener cimport *
from dlmcov._core.kalman.discount cimport scale_both_sides

cdef extern from *:
    const double RIDGE "1e-11"  # of each variance and its prior, for a constant or repeated series


cdef inline void add_counts(
    Step* step, Blocks blocks, const double* rows, double beta
) noexcept nogil:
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


cdef inline double positive(double value, double before, double n) noexcept nogil:
    """The states add 1 - `before` along the eigenvector, so no sample has a value below minus that.

    What lies beyond is an error of the targets, and S is no smaller than its known error.
    """
    cdef double root = sqrt(value * value + 1 / n), error = max(min(before, 1.0) - 1 - value, 0.0)
    return error + (0.5 * (value + root) if value > 0 else 0.5 / (n * (root - value)))


cdef inline double pair_count(const Step* step, Blocks blocks, index i, index j) noexcept nogil:
    """Two series that are seldom seen together still tell of each other through the rest."""
    cdef const double* counts = blocks.counts
    cdef index a = step.order[i], b = step.order[j], p = step.p
    return max(counts[a * p + b], counts[a * (p + 1)] * counts[b * (p + 1)] / step.n)


cdef inline void average_targets(Step* step, Blocks blocks, const Scores* scores) noexcept nogil:
    """Move `white_target` toward the block's target."""
    cdef index i, j, k, pair, p = step.p
    cdef double* pull = step.mixed
    cdef double* scales = step.vector
    cdef double rows, count
    transform(step.white_target, step.whitener, blocks.target, step)
    for i in range(p):  # A target is at least -D⁻¹. A lower one rests on a far larger D⁻¹.
        scales[i] = 1 / sqrt(max(-step.white_target[i * (p + 1)], 1.0))
    scale_both_sides(step.white_target, scales, p)
    transform(pull, step.root, scores.obs_score, step)
    for i in range(p):
        for j in range(i, p):
            pair, count = step.order[i] * p + step.order[j], pair_count(step, blocks, i, j)
            rows, k = scores.counts[pair], i * p + j
            if scores.counts[step.order[i] * (p + 1)] > 0:  # Then so is that of the other.
                pull[k] += rows * (step.white[k] - step.white_target[k])
                step.white_target[k] += (step.weights[pair] / rows if rows else 1) * pull[k] / count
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
            k, count = i * p + j, pair_count(step, blocks, i, j)
            weight = p * p / max(count, <double>p)
            step.mixed[k] = step.mixed[j * p + i] = (
                count * step.white_target[k] + step.prior_weight * step.white_prior[k]
                + weight * partial[k]
            ) / (count + step.prior_weight + weight)


cdef inline bint step_full(
    Step* step, Blocks blocks, const Scores* scores, double* obs_cov
) noexcept nogil:
    """Return False if LAPACK fails."""
    cdef index i, p = step.p
    cdef double* colouring = step.scratch + 2 * p * p  # L
    cdef double* vectors = step.white_prior
    cdef double* values = step.vector
    cdef double* axes = step.mixed
    cdef double before
    average_targets(step, blocks, scores)
    transpose(colouring, step.root, p, p)
    transform(blocks.target, colouring, step.white_target, step)
    mix_with_priors(step, blocks, obs_cov)
    if not syevr(values, vectors, step.mixed, p, step.lapack):
        return False
    product(axes, NULL, 1, vectors, False, step.root, p, p, p, False)
    product(step.scratch, NULL, 1, vectors, False, step.white, p, p, p, False)
    for i in range(p):
        before = dot(step.scratch + i * p, vectors + i * p, p)
        rescale(axes + i * p, sqrt(positive(values[i], before, step.n)), p)
    product(obs_cov, NULL, 1, axes, True, axes, p, p, p, True)
    return True


cdef inline bint step_diagonal(
    Step* step, Blocks blocks, const Scores* scores, double* obs_cov
) noexcept nogil:
    """The information of the variances alone is D ∘ D / 2. Return False if that is singular."""
    cdef index i, k, p = step.p
    cdef double* information = step.mixed
    cdef double* move = step.vector
    cdef double precision, rows, share, mixed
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
        share = blocks.counts[k] / (blocks.counts[k] + step.prior_weight) if blocks.counts[k] else 0
        mixed = share * blocks.target[k] + (1 - share) * blocks.prior_cov[k]
        obs_cov[k] = positive(mixed * precision, obs_cov[k] * precision, step.n) / precision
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
    cdef index i, k, culprit, p = step.p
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
    cdef double conflict = squared_distance(step.white_prior, step.white, step) / p
    step.prior_weight = blocks.prior_weight[0] / (1 + conflict)
    if method.structure == DIAGONAL:
        is_done = step_diagonal(step, blocks, scores, state.obs_cov)
    else:
        is_done = step_full(step, blocks, scores, state.obs_cov)
    for i in range(p):
        k = i * (p + 1)
        state.obs_cov[k] += RIDGE * (state.obs_cov[k] + blocks.prior_cov[k])
        if not state.obs_cov[k] < LARGEST:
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

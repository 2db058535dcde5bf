"""The hurdle model of intermittent demand: the chance of a sale, and its size, apart.

The chance is a discounted beta filter, pulled toward the series' long-run rate. The size is about
a discounted mean: one more than a negative binomial if the values are whole, and else gamma. Each
is averaged by likelihood over a table of settings, one in each lane.

The model knows no season, trend or regressor, so it may take a share of its mean from the
ensemble's forecast. Each such blend competes with that Student-t forecast, censored at zero, on
the probability of the same value. forecasting/hurdle.py has the same distribution.
"""

from libc.math cimport INFINITY, NAN, expm1, lgamma, log, log1p, sqrt

from algebra cimport *
from dlmcov._core.base.simd cimport lane_exp, lane_load, lane_log, lane_store
from dlmcov._core.ensemble.job cimport *

cdef enum:
    N_VECTORS = N_HURDLES // WIDTH

cdef extern from *:
    const double LEAST_PROBABILITY "1e-9"  # No one value decides between the models for good.


cdef struct Hurdle:
    double chance
    double size  # the mean of a sale
    double dispersion  # 1 / shape
    double rate_variance  # of chance × size, as an estimate


cdef inline bint is_count(const double* state) noexcept nogil:
    return state[HURDLE_SUPPORT] == COUNTS


cdef inline real entry(const double* table, index row, index vector) noexcept nogil:
    return lane_load(table + row * N_HURDLES + vector * WIDTH)


cdef inline void put(double* table, index row, index vector, real x) noexcept nogil:
    lane_store(table + row * N_HURDLES + vector * WIDTH, x)


cdef inline real log_gamma(real x) noexcept nogil:
    """Stirling's series at x + 7, less its constant."""
    cdef real z = x + 7.0, r = reciprocal(z), rising = x * r
    cdef index i
    for i in range(1, 7):
        rising *= (x + <double>i) * r
    return (z - 7.5) * lane_log(z) - z + r * (1.0 / 12 - r * r * (1.0 / 360)) - lane_log(rising)


cdef inline void find_weights(real* weights, const double* scores, double temper) noexcept nogil:
    cdef double highest = -INFINITY, total = 0
    cdef index i
    for i in range(N_HURDLES):
        highest = max(highest, scores[i])
    for i in range(N_VECTORS):
        weights[i] = lane_exp(temper * (entry(scores, 0, i) - highest))
        total += lane_sum(weights[i])
    for i in range(N_VECTORS):
        weights[i] *= 1 / total


cdef inline real chance_of(const HurdleJob* job, const double* state, index i) noexcept nogil:
    cdef const double* filters = state + N_HURDLE_TOTALS
    cdef real pull = entry(job.settings, CHANCE_PULL, i)
    cdef double long_run = (state[N_SALES] + 0.5) / (state[N_VALUES] + 1)
    return (entry(filters, SALES, i) + pull * long_run) * reciprocal(entry(filters, ROWS, i) + pull)


cdef inline real size_of(
    real* shape, const HurdleJob* job, const double* state, index i
) noexcept nogil:
    """The mean of a size, less one if it is whole; and the shape, allowing for the mean's error."""
    cdef const double* filters = state + N_HURDLE_TOTALS
    cdef real count = entry(filters, SIZE_COUNT, i)
    cdef real total = entry(filters, SIZE_SUM, i), per_sale = reciprocal(count)
    cdef real dispersion = (1.0 + per_sale) * reciprocal(entry(job.settings, SIZE_SHAPE, i))
    if is_count(state):
        # A tenth of a unit keeps open the chance of more than one, when no sale has been of more.
        total -= count - 0.1
        dispersion += reciprocal(total + 1.0)
    shape[0] = reciprocal(dispersion)
    return total * per_sale


cdef inline Hurdle average(const HurdleJob* job, const double* state) noexcept nogil:
    """The distribution with the moments of the mixture. There must have been a sale."""
    cdef const double* filters = state + N_HURDLE_TOTALS
    cdef real chances[N_VECTORS]
    cdef real sizes[N_VECTORS]
    cdef real value, shape, rows
    cdef double chance = 0, chance_square = 0, size = 0, size_square = 0
    cdef index i
    find_weights(chances, filters + CHANCE_SCORE * N_HURDLES, job.temper)
    find_weights(sizes, filters + SIZE_SCORE * N_HURDLES, job.temper)
    for i in range(N_VECTORS):
        value = chance_of(job, state, i)
        rows = entry(filters, ROWS, i) + entry(job.settings, CHANCE_PULL, i)
        chance += lane_sum(chances[i] * value)
        value *= (rows * value + 1.0) * reciprocal(rows + 1.0)  # the beta's second moment
        chance_square += lane_sum(chances[i] * value)
        value = size_of(&shape, job, state, i)
        size += lane_sum(sizes[i] * value)
        size_square += lane_sum(sizes[i] * value * value * (1.0 + reciprocal(shape)))
    return Hurdle(
        chance, size + <double>is_count(state), size_square / (size * size) - 1,
        (chance_square - chance * chance) * (size + <double>is_count(state)) ** 2,
    )


cdef inline double hurdle_log_probability(
    Hurdle hurdle, double mean, double y, bint is_whole
) noexcept nogil:
    """The rate of sales is scaled to give this mean. A value that is not whole has a density."""
    cdef double ratio = mean / (hurdle.chance * hurdle.size), k = 1 / hurdle.dispersion, size
    cdef double chance = -expm1(ratio * log1p(-hurdle.chance))
    chance = min(chance, mean) if is_whole else chance
    if y == 0:
        return log1p(-chance)
    if not is_whole:
        size = mean / chance
        return log(chance / y) + k * log(k * y / size) - k * y / size - lgamma(k)
    size, y = max(mean / chance - 1, LEAST_PROBABILITY), y - 1
    return log(chance) + lgamma(y + k) - lgamma(k) - lgamma(y + 1) - (
        k * log1p(size / k) + y * log1p(k / size)
    )


cdef inline double student_cdf(double t) noexcept nogil:
    """With 8 degrees of freedom it has a closed form."""
    cdef double c = 8 / (8 + t * t)
    return 0.5 + 0.5 * t * sqrt(c / 8) * (1 + c * (0.5 + c * (0.375 + c * 0.3125)))


cdef inline double student_log_probability(
    double mean, double scale, double y, bint is_whole
) noexcept nogil:
    cdef double t = (y - mean) / scale, half = 0.5 * is_whole / scale, chance
    if y > 0 and half < 1e-3:  # A narrow bin's probability is the density.
        return log(35 / (32 * sqrt(8)) / scale) - 4.5 * log1p(t * t / 8)
    chance = student_cdf(t + half) - (student_cdf(t - half) if y > 0 else 0)
    return log(max(chance, LEAST_PROBABILITY))


cdef inline void compete(
    const HurdleJob* job, double* state, Hurdle hurdle, double mean, double scale, double y
) noexcept nogil:
    """Add each blend's log Bayes factor against the Student-t forecast."""
    cdef bint is_whole = is_count(state)
    cdef double theirs = student_log_probability(mean, scale, y, is_whole), ours, share
    cdef double limit = -log(LEAST_PROBABILITY)
    cdef index i
    for i in range(N_BLENDS):
        share = job.blends[i]
        ours = hurdle_log_probability(
            hurdle, (1 - share) * hurdle.chance * hurdle.size + share * max(mean, 0.0), y, is_whole
        )
        state[EVIDENCE + i] *= job.fading
        state[EVIDENCE + i] += max(min(ours - theirs, limit), -limit)


cdef inline void learn_chance(const HurdleJob* job, double* state, bint is_sale) noexcept nogil:
    cdef double* filters = state + N_HURDLE_TOTALS
    cdef real chance, discount
    cdef index i
    for i in range(N_VECTORS):
        chance, discount = chance_of(job, state, i), entry(job.settings, CHANCE_DISCOUNT, i)
        chance = lane_log(chance if is_sale else 1.0 - chance)
        put(filters, CHANCE_SCORE, i, job.fading * entry(filters, CHANCE_SCORE, i) + chance)
        put(filters, SALES, i, discount * entry(filters, SALES, i) + <double>is_sale)
        put(filters, ROWS, i, discount * entry(filters, ROWS, i) + 1.0)


cdef inline void learn_size(const HurdleJob* job, double* state, double y) noexcept nogil:
    """The scores leave out the terms that no setting enters."""
    cdef double* filters = state + N_HURDLE_TOTALS
    cdef real size, k, score, discount
    cdef index i
    for i in range(N_VECTORS):
        if state[N_SALES] > 0:
            size = size_of(&k, job, state, i)
            if is_count(state):
                score = log_gamma(k + (y - 1)) - k * lane_log(1.0 + size * reciprocal(k))
                score -= (y - 1) * lane_log(1.0 + k * reciprocal(size))
            else:
                score = k * y * reciprocal(size)
                score = k * lane_log(score) - score
            score -= log_gamma(k)
            put(filters, SIZE_SCORE, i, job.fading * entry(filters, SIZE_SCORE, i) + score)
        discount = entry(job.settings, SIZE_DISCOUNT, i)
        put(filters, SIZE_SUM, i, discount * entry(filters, SIZE_SUM, i) + y)
        put(filters, SIZE_COUNT, i, discount * entry(filters, SIZE_COUNT, i) + 1.0)


cdef inline void write_winner(
    double* out, const HurdleJob* job, const double* state, Hurdle hurdle
) noexcept nogil:
    """Once there has been a zero: the hurdle, and the best blend unless the Student-t is better."""
    cdef index i, best = 0
    cdef double evidence = state[EVIDENCE] + job.prior_odds
    for i in range(1, N_BLENDS):
        if state[EVIDENCE + i] > evidence:
            best, evidence = i, state[EVIDENCE + i]
    if state[N_VALUES] > state[N_SALES]:
        out[0], out[1], out[2] = hurdle.chance, hurdle.size, hurdle.dispersion
        out[3], out[4] = hurdle.rate_variance, job.blends[best] if evidence >= 0 else NAN


cdef inline Status run_hurdles(const HurdleJob* job, Scratch* scratch) noexcept nogil:
    """A series takes no further part after a negative value."""
    cdef index i, j, t, first_origin = job.n_rows + 1 - job.n_origins
    cdef double* state
    cdef double* out
    cdef double y, mean, scale
    cdef Hurdle hurdle
    for i in range(job.n_series):
        state = job.states + i * HURDLE_STATE_SIZE
        for t in range(job.n_rows + 1):
            if state[N_SALES] > 0:
                hurdle = average(job, state)
            if t >= first_origin:
                out = job.winners + (i * job.n_origins + t - first_origin) * N_WINNER_TERMS
                for j in range(N_WINNER_TERMS):
                    out[j] = NAN
                if state[N_SALES] > 0 and state[HURDLE_SUPPORT] != REAL_LINE:
                    write_winner(out, job, state, hurdle)
            y = job.y[i * job.n_rows + t] if t < job.n_rows else NAN
            if y == y:
                state[HURDLE_SUPPORT] = support_with(state[HURDLE_SUPPORT], y)
            if y != y or state[HURDLE_SUPPORT] == REAL_LINE:
                continue
            mean, scale = job.means[i * job.n_rows + t], job.scales[i * job.n_rows + t]
            if state[N_SALES] > 0 and scale > 0:
                compete(job, state, hurdle, mean, scale, y)
            learn_chance(job, state, y > 0)
            if y > 0:
                learn_size(job, state, y)
            state[N_VALUES] += 1
            state[N_SALES] += y > 0
            if interrupted(&scratch.watchdog, 4000.0):
                return INTERRUPTED
    return OK

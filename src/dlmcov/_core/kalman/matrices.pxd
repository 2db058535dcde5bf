"""The system matrices at one row. Each lane gets those of its series."""

from libc.math cimport pow

from algebra cimport *
from dlmcov._core.continuous.blocks cimport Square
from dlmcov._core.continuous.steps cimport LEAST_DISCOUNT, set_evolution_over, set_transition_over

cdef extern from *:
    const double DIFFUSE_DISCOUNT "1e-6"


cdef struct Matrices:
    # As in `Model`; NULL where that is.
    const Model* model
    const index* series  # one for each lane
    bint loaded
    bint varies
    bint forgets  # whether the step's discounts leave as little as a diffuse prior knows
    real* design  # F', with the regressors in it
    real* transition
    real* evolution
    real* frozen_root
    real* discounts
    const double* evolution_root  # these two are the first lane's
    const double* noise
    const double* obs_scale_root  # these three are NULL in lanes
    const double* inputs  # x
    real* shift  # c + B x
    real* buffer  # for what must be copied
    real step  # Δ, which is 1 in discrete time


cdef inline index matrices_size(const Model* model) noexcept nogil:
    cdef index d = model.d
    cdef bint copies = WIDTH > 1 or is_continuous(model)
    return model.p * d + copies * (3 * d * d + model.n_discounts) + d * (not IN_LANES)


cdef inline void open_matrices(
    Matrices* now, const Model* model, const index* series, real* buffer
) noexcept nogil:
    now.model, now.series, now.buffer, now.loaded = model, series, buffer, False
    now.obs_scale_root, now.shift, now.step, now.forgets = NULL, NULL, splat(1), False
    now.varies = (
        model.design.row_stride or transition_varies(model) or model.evolution.row_stride
        or model.evolution_root.row_stride or model.frozen_root.row_stride or model.noise.row_stride
    )


cdef inline void locate(
    const double** sources, Strided array, const index* series, index row
) noexcept nogil:
    """Find where this row of each lane's series lies."""
    cdef index lane
    for lane in range(WIDTH):
        sources[lane] = at(array, series[lane], row)


cdef inline real* fetch(
    const Matrices* now, Strided array, index row, index place, index size, bint private
) noexcept nogil:
    """One series reads the array where it lies, unless it needs a `private` copy."""
    cdef const double* sources[WIDTH]
    cdef index i
    if array.data == NULL or (WIDTH == 1 and not private):
        return <real*>at(array, now.series[0], row)
    locate(sources, array, now.series, row)
    for i in range(size if array.row_stride or not now.loaded else 0):
        now.buffer[place + i] = gather(sources, i) if array.series_stride else splat(sources[0][i])
    return now.buffer + place


cdef inline standalone fetch_matrices(Matrices* now, index row) noexcept nogil:
    """In continuous time, `set_step` must follow."""
    cdef const Model* model = now.model
    cdef index wide = model.p * model.d, square = model.d * model.d
    cdef bint copies = is_continuous(model)
    now.design = fetch(now, model.design, row, 0, wide, model.n_regressors > 0)
    now.transition = fetch(now, model.transition, row, wide, square, copies)
    now.evolution = fetch(now, model.evolution, row, wide + square, square, copies)
    now.frozen_root = fetch(now, model.frozen_root, row, wide + 2 * square, square, copies)
    now.discounts = fetch(now, model.discounts, 0, wide + 3 * square, model.n_discounts, copies)
    now.evolution_root = at(model.evolution_root, now.series[0], row)
    now.noise = at(model.noise, now.series[0], row)
    if copies and not now.loaded:
        now.step = splat(-1)
    now.loaded = True


cdef inline Square lane_of(real* matrix, index lane, index d) noexcept nogil:
    return Square(<double*>matrix + lane, d, WIDTH)


cdef inline Square unit_evolution(const Model* model, index series) noexcept nogil:
    return Square(<double*>at(model.evolution, series, 0), model.d, 1)


cdef inline void set_lane_step(Matrices* now, index lane, index row, double step) noexcept nogil:
    """The discounts become δ^Δ, and the covariance that replaces them grows in proportion to Δ."""
    cdef const Model* model = now.model
    cdef index i, d = model.d, series = now.series[lane]
    cdef const double* discounts = at(model.discounts, series, 0)
    cdef const double* frozen_root = at(model.frozen_root, series, row)
    if now.transition != NULL:
        set_transition_over(lane_of(now.transition, lane, d), &model.continuous, series, step)
    if now.evolution != NULL:
        set_evolution_over(
            lane_of(now.evolution, lane, d), unit_evolution(model, series), &model.continuous,
            series, step,
        )
    for i in range(model.n_discounts):
        (<double*>now.discounts)[i * WIDTH + lane] = max(pow(discounts[i], step), LEAST_DISCOUNT)
    for i in range(0 if frozen_root == NULL else d * d):
        (<double*>now.frozen_root)[i * WIDTH + lane] = sqrt(step) * frozen_root[i]


cdef inline void repeat_first_lane(real* values, index n) noexcept nogil:
    cdef index i
    for i in range(0 if values == NULL else n):
        values[i] = splat(lane_get(values + i, 0))


cdef inline standalone set_step(Matrices* now, index row, const real* step) noexcept nogil:
    """Find the matrices of a step in continuous time. Lanes that are alike share the work."""
    cdef const Model* model = now.model
    cdef index block, lane, square = model.d * model.d
    cdef bint is_new = model.frozen_root.row_stride != 0
    cdef bint is_shared = WIDTH > 1 and not (
        model.continuous.rates.series_stride or model.evolution.series_stride
        or model.discounts.series_stride or now.frozen_root != NULL
    )
    for lane in range(WIDTH):
        is_new |= lane_get(step, lane) != lane_get(&now.step, lane)
        is_shared &= lane_get(step, lane) == lane_get(step, 0)
    if not is_new:
        return
    now.step = step[0]
    for lane in range(1 if is_shared else WIDTH):
        set_lane_step(now, lane, row, lane_get(step, lane))
    if is_shared:
        repeat_first_lane(now.transition, square)
        repeat_first_lane(now.evolution, square)
        repeat_first_lane(now.discounts, model.n_discounts)
    now.forgets = False
    for block in range(model.n_discounts if now.frozen_root == NULL else 0):
        now.forgets |= not all_below(splat(DIFFUSE_DISCOUNT), now.discounts[block])


cdef inline standalone fetch_row(Matrices* now, index row, Strided exog, index t) noexcept nogil:
    """The model's `row` has its step in row t of `exog`."""
    cdef const double* sources[WIDTH]
    cdef real step
    fetch_matrices(now, row)
    if is_continuous(now.model):
        locate(sources, exog, now.series, t)
        step = gather(sources, now.model.n_exog - 1)
        set_step(now, row, &step)


cdef inline void load_matrices(Matrices* now, index row, Strided exog, index t) noexcept nogil:
    if now.varies or not now.loaded:
        fetch_row(now, row, exog, t)


cdef inline void load_at_step(Matrices* now, index row, const real* step) noexcept nogil:
    """The step is read only in continuous time."""
    if now.varies or not now.loaded:
        fetch_matrices(now, row)
        if is_continuous(now.model):
            set_step(now, row, step)


cdef inline void put_regressor(Matrices* now, index k, real value, index p, index d) noexcept nogil:
    cdef index i
    for i in range(p if is_literal(p) else now.model.p):
        now.design[i * d + now.model.regressors[2 * k] + i] = value


cdef inline standalone find_shift(Matrices* now, const double* inputs) noexcept nogil:
    cdef const Model* model = now.model
    now.inputs, now.shift = inputs, now.buffer + model.p * model.d
    if model.control.data == NULL:
        fill(now.shift, 0, model.d)
    else:
        apply(
            now.shift, <const real*>at(model.control, now.series[0], 0), <const real*>inputs,
            model.d, model.n_exog,
        )
    if model.intercept.data != NULL:
        add_scaled(now.shift, splat(1), <const real*>at(model.intercept, now.series[0], 0), model.d)


cdef inline void load_inputs(Matrices* now, Strided exog, index t) noexcept nogil:
    if not IN_LANES and has_shift(now.model):
        find_shift(now, at(exog, now.series[0], t))


cdef inline void move_mean(real* out, const Matrices* now, const real* m, index d) noexcept nogil:
    """out = c + G m + B x"""
    apply(out, now.transition, m, d, d)
    if not IN_LANES and now.shift != NULL:
        add_scaled(out, splat(1), now.shift, d)


cdef inline void load_regressors(
    Matrices* now, const State* state, Strided exog, index t, index p, index d
) noexcept nogil:
    """F' = X' ⊗ I, where X is row t of `exog` and then the lags."""
    cdef const Model* model = now.model
    cdef const double* sources[WIDTH]
    cdef index k, source
    load_inputs(now, exog, t)
    for k in range(model.n_regressors):
        source = model.regressors[2 * k + 1]
        if source < model.n_exog:
            locate(sources, exog, now.series, t)
            put_regressor(now, k, gather(sources, source), p, d)
        else:
            put_regressor(now, k, state.lags[source - model.n_exog], p, d)


cdef inline void set_identity(real* a, index n) noexcept nogil:
    cdef index j
    fill(a, 0, n * n)
    for j in range(n):
        a[j * n + j] = splat(1)


cdef inline void intervene(
    const Model* model, State* state, real discount, const real* shift
) noexcept nogil:
    """m += shift and P /= discount."""
    add_scaled(state.mean, splat(1), shift, mean_size(model))
    discount = rsqrt(discount) if is_rooted(state) else reciprocal(discount)
    rescale(state.cov, discount, model.d * model.d)


cdef inline void push_lags(
    const Model* model, State* state, const real* row, index p
) noexcept nogil:
    cdef index i
    if model.n_lags > 0:
        for i in range(model.n_lags * p - 1, p - 1, -1):
            state.lags[i] = state.lags[i - p]
        copy(state.lags, row, p)

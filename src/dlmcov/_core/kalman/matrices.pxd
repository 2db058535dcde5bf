"""The system matrices at one row. Each lane gets those of its series."""

from algebra cimport *


cdef struct Matrices:
    # As in `Model`; NULL where that is.
    const Model* model
    const index* series  # one for each lane
    bint loaded
    bint varies
    real* design  # F', with the regressors in it
    real* transition
    real* evolution
    real* frozen_root
    real* discounts
    const double* evolution_root  # these two are the first lane's
    const double* noise
    const double* obs_scale_root  # these three are NULL in lanes
    const double* inputs  # x
    real* shift  # B x
    real* buffer  # for what must be copied


cdef inline index matrices_size(const Model* model) noexcept nogil:
    cdef index d = model.d
    return model.p * d + (3 * d * d + model.n_discounts if WIDTH > 1 else 0) + d * (not IN_LANES)


cdef inline void open_matrices(
    Matrices* now, const Model* model, const index* series, real* buffer
) noexcept nogil:
    now.model, now.series, now.buffer, now.loaded = model, series, buffer, False
    now.obs_scale_root, now.shift = NULL, NULL
    now.varies = (
        model.design.row_stride or model.transition.row_stride or model.evolution.row_stride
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
    cdef const Model* model = now.model
    cdef index wide = model.p * model.d, square = model.d * model.d
    now.design = fetch(now, model.design, row, 0, wide, model.n_regressors > 0)
    now.transition = fetch(now, model.transition, row, wide, square, False)
    now.evolution = fetch(now, model.evolution, row, wide + square, square, False)
    now.frozen_root = fetch(now, model.frozen_root, row, wide + 2 * square, square, False)
    now.discounts = fetch(now, model.discounts, 0, wide + 3 * square, model.n_discounts, False)
    now.evolution_root = at(model.evolution_root, now.series[0], row)
    now.noise = at(model.noise, now.series[0], row)
    now.loaded = True


cdef inline void load_matrices(Matrices* now, index row) noexcept nogil:
    if now.varies or not now.loaded:
        fetch_matrices(now, row)


cdef inline void put_regressor(Matrices* now, index k, real value, index p, index d) noexcept nogil:
    cdef index i
    for i in range(p if is_literal(p) else now.model.p):
        now.design[i * d + now.model.regressors[2 * k] + i] = value


cdef inline standalone find_shift(Matrices* now, const double* inputs) noexcept nogil:
    cdef const Model* model = now.model
    now.inputs, now.shift = inputs, now.buffer + model.p * model.d
    apply(
        now.shift, <const real*>at(model.control, now.series[0], 0), <const real*>inputs, model.d,
        model.n_exog,
    )


cdef inline void load_inputs(Matrices* now, Strided exog, index t) noexcept nogil:
    if not IN_LANES and now.model.control.data != NULL:
        find_shift(now, at(exog, now.series[0], t))


cdef inline void move_mean(real* out, const Matrices* now, const real* m, index d) noexcept nogil:
    """out = G m + B x"""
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

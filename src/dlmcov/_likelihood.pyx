"""The drivers of maximum likelihood: the log-likelihood with its gradient, and BFGS."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.string cimport memcpy

from dlmcov._core.base.fields cimport State, place_state
from dlmcov._core.base.records cimport *
from dlmcov._core.estimators.blocks.fields cimport share_for_lags
from dlmcov._core.interface cimport Engine
from dlmcov._core.optimize.bfgs cimport Bfgs, is_dominated, line_search_step, plan_step
from dlmcov._core.optimize.factors cimport Factors, entries_adjoint, find_entries
from dlmcov._core.optimize.layout cimport (
    CONTROL, DESIGN, INTERCEPT, TRANSITION, Discount, FreeArima, FreeBlock, FreeEntry, Layout, Trial
)
from dlmcov._core.optimize.parameters cimport find_gradient, set_trial
from dlmcov._kernels cimport (
    Kernel, RepeatedPass, Workspace, general_engine, lanes_of, make_rows, start_of_integers
)

import numpy as np

cdef const Engine* engine = general_engine()

MATRICES = {"design": DESIGN, "transition": TRANSITION, "intercept": INTERCEPT, "control": CONTROL}


cdef const double* gather_series(
    double* out, Strided array, const int64_t* members, index count
) noexcept nogil:
    """Return these series' rows, one after another; or the array itself if all share it."""
    cdef index i, size = array.series_stride
    if size == 0:
        return array.data
    for i in range(count):
        memcpy(out + i * size, array.data + members[i] * size, size * sizeof(double))
    return out


cdef Factors factors_of(const int64_t[::1] sizes, const double[:, ::1] roots) noexcept:
    if sizes.shape[0] == 0:
        return Factors(0, NULL, NULL, 0)
    return Factors(sizes.shape[0], &sizes[0], &roots[0, 0], roots.shape[1])


cdef FreeArima as_free_arima(dict fields) except *:
    """The struct points into the dict's array of fixed coefficients."""
    cdef const double[:, ::1] fixed = fields["fixed"]
    cdef FreeArima free
    free.arima, free.polynomials, free.fixed = fields["arima"], fields["polynomials"], NULL
    if fixed.shape[1]:
        free.fixed = &fixed[0, 0]
    return free


cdef class FilterLikelihood(RepeatedPass):
    """The log-likelihood by the prediction error decomposition, and its gradient by the adjoint."""

    cdef Tape tape
    cdef double* gathered[3]  # the group's y, exog and obs_scale_root
    cdef const void* few  # the lanes for fewer than three series
    cdef const void* many

    cdef open_tape(self, bint in_transition, bint in_discounts, bint in_entries):
        """The order of nested discounts may differ between points, which then share no lanes.

        The gradient in the entries of F, c and B is the general route's alone.
        """
        cdef index p = self.model.p, d = self.model.d, entries = self.rows.n_rows + 1
        cdef bint has_covs = in_transition or in_discounts
        cdef index tape_size = entries * (innovation_size(p, d) + has_covs * d * d)
        cdef bint in_lanes = self.kernel.route_for(MAX_LANES) == "simd" and tape_size < 2**22
        cdef bint is_apart = in_entries or (in_discounts and self.model.nested)
        cdef index count = MAX_LANES if in_lanes and not is_apart else 1
        self.open(count, None)
        self.few = lanes_of("general" if in_entries else self.kernel.route_for(1))
        self.many = lanes_of(self.kernel.route_for(count))
        self.tape.innovations = self.take(count * entries * innovation_size(p, d))
        self.tape.steady = self.take(count * entries)
        self.tape.white_errors = self.take(count * entries * p)
        self.tape.starts = self.take(count * self.group.record_size)
        self.tape.bars = self.take(count * bars_size(p, d))
        if in_transition:
            self.tape.transition_bars = self.take(count * d * d)
        if in_entries:
            self.tape.entry_bars = self.take(entry_bars_size(&self.model))
        if self.model.n_discounts:
            self.tape.is_inflated = self.take(count * entries)
            self.tape.inflations = self.take(count * entries * inflation_size(d))
            self.tape.held_bars = self.take(count * d * d)
        if has_covs:
            self.tape.means = self.take(count * entries * d)
            self.tape.covs = self.take(count * entries * d * d)
        self.gathered[0] = self.take(count * self.rows.y.series_stride)
        self.gathered[1] = self.take(count * self.rows.exog.series_stride)
        self.gathered[2] = self.take(count * self.rows.obs_scale_root.series_stride)

    cdef Status run(
        self, double* values, const int64_t* members, index count, bint differentiates
    ) noexcept nogil:
        """Filter the first records of the group. The value is -inf where the filter fails."""
        cdef Batch group = Batch(self.group.records, self.group.record_size, count)
        cdef Rows rows = self.rows
        cdef Status status
        cdef State state
        cdef index i
        self.method.lanes = self.many if count >= 3 else self.few
        rows.y.data = gather_series(self.gathered[0], rows.y, members, count)
        rows.exog.data = gather_series(self.gathered[1], rows.exog, members, count)
        rows.obs_scale_root.data = gather_series(
            self.gathered[2], rows.obs_scale_root, members, count
        )
        if differentiates:
            status = engine.loglik_gradients(
                &self.model, &self.method, &rows, group, &self.tape, &self.space.scratch
            )
        else:
            status = engine.filter_series(
                &self.model, &self.method, &rows, group.records, group.record_size, 0, count,
                &self.space.scratch,
            )
        for i in range(count):
            place_state(&state, &self.model, group.records + i * group.record_size)
            values[i] = state.loglik[0] if state.status[0] == OK else -INFINITY
        return status

    def evaluate(self, double[::1] bars):
        """Return the first series' value. `bars`, if any, gets its gradient in Σ, Ω, P and m."""
        cdef bint differentiates = bars is not None
        cdef index size = bars_size(self.model.p, self.model.d) - 3 * self.model.d
        cdef int64_t member = 0
        cdef double value
        self.open_tape(False, False, False)
        with nogil:
            self.rewind(0, member)
            self.run(&value, &member, 1, differentiates)
        self.space.raise_if_interrupted()
        if differentiates:
            memcpy(&bars[0], self.tape.bars, size * sizeof(double))
        return value


cdef class ParametricLikelihood(FilterLikelihood):
    """The log-likelihood at points of a search. Each lane has the model of one point."""

    cdef Layout layout
    cdef Trial trials[MAX_LANES]
    cdef const int64_t[::1] places, sources, stationary
    cdef list arimas  # which hold their fixed coefficients

    def set_layout(
        self, index size, const int64_t[::1] places, const int64_t[::1] sources, list blocks,
        list discounts, list entries, list arimas, const int64_t[::1] stationary,
        bint has_stationary_mean, const double[:, :, ::1] fixed_evolution,
    ):
        """Set the `Layout` of optimize/layout.pxd. Its structs come as dicts.

        `fixed_evolution` is Ω with zeros for its free part, or None if it has no such part.
        """
        cdef index i, p = self.model.p, d = self.model.d, n = stationary.shape[0]
        cdef index k = self.model.n_discounts
        cdef FreeBlock* free_blocks = <FreeBlock*>self.take(len(blocks) * sizeof(FreeBlock))
        cdef FreeEntry* free_entries = <FreeEntry*>self.take(len(entries) * sizeof(FreeEntry))
        cdef FreeArima* free_arimas = <FreeArima*>self.take(len(arimas) * sizeof(FreeArima))
        cdef Discount* listed = <Discount*>self.take(k * sizeof(Discount))
        cdef bint in_transition = bool(blocks or entries or arimas), in_entries = len(arimas) > 0
        for i in range(len(blocks)):
            free_blocks[i] = blocks[i]
        for i in range(len(discounts)):
            listed[i] = discounts[i]
        for i in range(len(entries)):
            free_entries[i] = entries[i]
            in_entries |= free_entries[i].matrix != TRANSITION
        for i in range(len(arimas)):
            free_arimas[i] = as_free_arima(arimas[i])
        self.open_tape(in_transition, len(discounts) > 0, in_entries)
        self.places, self.sources = places, sources
        self.stationary, self.arimas = stationary, arimas
        self.layout = Layout(
            p, d, size, Factors(0, NULL, NULL, 0), places.shape[0], start_of_integers(places),
            start_of_integers(sources), len(blocks), free_blocks, len(entries), free_entries,
            len(arimas), free_arimas, self.model.n_exog, len(discounts), listed, self.model.nested,
            <int64_t*>self.take(2 * k), &self.model.continuous, n, start_of_integers(stationary),
            has_stationary_mean, self.take(size + 3 * d + 2),
            self.take(3 * size + (p + d) * d + 5 * n * n),
        )
        self.open_trials(in_transition, in_entries, fixed_evolution)

    cdef open_trials(self, bint in_transition, bint in_entries, const double[:, :, ::1] evolution):
        """Give each lane its own copy of the matrices that a point sets."""
        cdef Model* model = &self.model
        cdef index i, p = model.p, d = model.d
        cdef index design_layers = self.kernel.arrays.design.shape[1] if in_entries else 0
        cdef index transition_layers = 0, evolution_layers = 0
        if in_transition and model.transition.data != NULL:
            transition_layers = self.kernel.arrays.transition.shape[1]
            self.copy_to_lanes(&model.transition, transition_layers * d * d)
        if in_entries:
            model.observes_first_states = False
            self.copy_to_lanes(&model.design, design_layers * p * d)
            self.copy_to_lanes(&model.intercept, d)
            self.copy_to_lanes(&model.control, d * model.n_exog)
        if self.layout.n_blocks and is_continuous(model):
            self.copy_to_lanes(&model.continuous.rates, 4 * model.continuous.n_blocks)
        if evolution is not None:
            model.evolution.data, evolution_layers = &evolution[0, 0, 0], evolution.shape[0]
            self.copy_to_lanes(&model.evolution, evolution_layers * d * d)
            self.copy_to_lanes(&model.evolution_root, evolution_layers * d * d)
        if self.layout.n_discounts:
            self.copy_to_lanes(&model.discounts, model.n_discounts)
            model.discount_spans = self.layout.spans
        for i in range(self.group.count):
            self.trials[i] = Trial(
                i, NULL, NULL, NULL, <double*>at(model.design, i, 0), design_layers,
                <double*>at(model.transition, i, 0), transition_layers,
                <double*>at(model.evolution, i, 0), evolution_layers,
                <double*>at(model.discounts, i, 0), <double*>at(model.intercept, i, 0),
                <double*>at(model.control, i, 0),
            )

    cdef copy_to_lanes(self, Strided* array, index size):
        if array.data != NULL:
            array.data = self.take_copies(array.data, size, self.group.count)
            array.series_stride = size

    def at_points(
        self, const int64_t[::1] sizes, const double[:, ::1] roots, const double[:, ::1] points,
        const int64_t[::1] members, double[::1] values, double[:, ::1] gradients,
    ):
        """Fill in each member's log-likelihood at its point, and its gradient if one is wanted."""
        cdef index i, count, first = 0
        cdef bint differentiates = gradients is not None
        cdef Status status = OK
        self.layout.factors = factors_of(sizes, roots)
        with nogil:
            while first < points.shape[0] and status == OK:
                count = min(self.group.count, points.shape[0] - first)
                for i in range(count):
                    self.set_lane(i, &points[first + i, 0], members[first + i])
                status = self.run(&values[first], &members[first], count, differentiates)
                if differentiates:
                    for i in range(first, first + count):
                        self.differentiate(&gradients[i, 0], i - first, &points[i, 0], members[i])
                first += count
        self.space.raise_if_interrupted()

    cdef void set_lane(self, index lane, const double* point, index member) noexcept nogil:
        cdef State state = self.rewind(lane, member)
        cdef Trial* trial = &self.trials[lane]
        cdef index layer, d = self.model.d
        trial.obs_cov, trial.first_mean, trial.first_cov = state.obs_cov, state.mean, state.cov
        set_trial(trial[0], point, member, &self.layout)
        for layer in range(trial.evolution_layers):
            engine.cholesky(
                <double*>at(self.model.evolution_root, lane, layer),
                trial.evolution + layer * d * d, d,
            )

    cdef void differentiate(
        self, double* gradient, index lane, const double* point, index member
    ) noexcept nogil:
        cdef index d = self.model.d, first = lane * (self.rows.n_rows + 1)
        cdef double* transition_bar = NULL
        if self.tape.transition_bars != NULL:
            transition_bar = self.tape.transition_bars + lane * d * d
            self.trials[lane].first_mean = self.tape.means + first * d
            self.trials[lane].first_cov = self.tape.covs + first * d * d
        find_gradient(
            gradient, self.tape.bars + lane * bars_size(self.model.p, d), transition_bar,
            self.tape.entry_bars, self.trials[lane], point, member, &self.layout,
        )


def noise_share(double lag_factor, double mean_eigenvalue):
    """As in estimators/blocks/fields.pxd."""
    return share_for_lags(lag_factor, mean_eigenvalue)


def score_tape_size(Kernel kernel, index n_rows):
    return engine.score_tape_size(&kernel.model, n_rows)


def score_series(
    Kernel kernel, double[::1] record, const double[:, :, ::1] y, const double[:, :, ::1] exog,
    const double[:, :, ::1] obs_scale_root, double[::1] tape, double[:, :, ::1] of_series,
    double[:, :, ::1] of_states, double[::1] lags, cancelled,
):
    """Filter one record in place, and add to the `Scores` of base/records.pxd.

    `of_series` has the first three of them, and `of_states` the next three unless it is None.
    """
    cdef Workspace space = kernel.workspace(cancelled)
    cdef Rows rows = make_rows(y.shape[1], y, exog, obs_scale_root, {})
    cdef Scores scores = Scores(
        &of_series[0, 0, 0], &of_series[1, 0, 0], &of_series[2, 0, 0], NULL, NULL, NULL, &lags[0]
    )
    if of_states is not None:
        scores.evolution_score, scores.prior_score = &of_states[0, 0, 0], &of_states[2, 0, 0]
        scores.evolution_information = &of_states[1, 0, 0]
    with nogil:
        engine.score_series(
            &kernel.model, &kernel.method, &rows, &record[0], 0, &scores, &tape[0], &space.scratch
        )
    space.raise_if_interrupted()


def covariance_entries(
    const int64_t[::1] sizes, const double[:, ::1] roots, const double[::1] point, index member
):
    """Return the entries of the covariance blocks at a point; see optimize/factors.pxd."""
    cdef double[:, ::1] out = np.zeros((2, point.shape[0]))
    find_entries(&out[0, 0], &point[0], factors_of(sizes, roots), member, &out[1, 0])
    return out.base[0, : roots.shape[1]]


def covariance_adjoint(
    const int64_t[::1] sizes, const double[:, ::1] roots, const double[::1] point, index member,
    double[::1] gradient,
):
    """Turn the gradient in those entries into the gradient in the point."""
    cdef double[::1] scratch = np.empty(2 * point.shape[0])
    entries_adjoint(&gradient[0], &point[0], factors_of(sizes, roots), member, &scratch[0])


def run_bfgs(
    objective, const int64_t[::1] members, double[:, ::1] point, double[::1] value,
    double[:, ::1] gradient, double[:, :, ::1] inverse, int64_t[::1] steps,
    const int64_t[::1] chosen, index max_steps, index n_starts,
):
    """Take the chosen searches as far as BFGS goes. Each n_starts in a row have one objective."""
    cdef const double[:, ::1] gradients
    cdef const double[::1] values
    cdef index i, j, k, n = chosen.shape[0], size = point.shape[1], count = 0
    cdef double[:, :, ::1] spare = np.empty((3, n, size))
    cdef int64_t[::1] whose = np.empty(n, np.int64)
    cdef unsigned char[::1] memory = np.empty(n * sizeof(Bfgs), np.uint8)
    cdef Bfgs* going = <Bfgs*>&memory[0]
    for i in range(n):
        k = chosen[i]
        going[count] = Bfgs(
            size, &point[k, 0], &value[k], &gradient[k, 0], &inverse[k, 0, 0], &steps[k],
            &spare[1, i, 0], &spare[2, i, 0], 0, 0,
        )
        count += plan_step(&going[count], max_steps)
    while count:
        for i in range(count):
            whose[i] = members[going[i].value - &value[0]]
            for j in range(size):
                spare[0, i, j] = going[i].point[j] + going[i].step[j]
        values, gradients = objective(spare.base[0, :count], whose.base[:count])
        n, count = count, 0
        for i in range(n):
            k = (going[i].value - &value[0]) // n_starts * n_starts
            if line_search_step(&going[i], values[i], &gradients[i, 0], max_steps):
                going[count] = going[i]
                count += not is_dominated(&going[i], &value[k], n_starts)
        PyErr_CheckSignals()

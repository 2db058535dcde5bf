"""The drivers of the filter, the smoother and the sampler.

A driver takes typed memoryviews, allocates the scratch, releases the GIL and calls the core. A
*record* is one filter's whole state as a row of doubles. The caller answers for the shapes.
"""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport isfinite, isinf, isnan
from libc.string cimport memcpy, memset

from dlmcov._core.base.fields cimport MAX_FIELDS, Field, place_state
from dlmcov._core.base.real cimport unpoison
from dlmcov._core.continuous.blocks cimport Square
from dlmcov._core.continuous.steps cimport find_rates, set_evolution_over, set_transition_over
from dlmcov._core.continuous.trends cimport MAX_TREND_ORDER
from dlmcov._core.estimators.scoring_fields cimport BUFFER_ROWS
from dlmcov._core.passes.start cimport hand_over, write_prior

from concurrent.futures import CancelledError

import numpy as np

from dlmcov._base.limits import FEW_DOUBLES, check_memory
from dlmcov._base.threads import callers_cancelled
from dlmcov._core.dispatch import BATCHED, ENGINE, SCALAR

cnp.import_array()

cdef const Engine* engine = <const Engine*>PyCapsule_GetPointer(ENGINE, "dlmcov.engine")

cdef dict ESTIMATORS = {}
while engine.estimator_name(len(ESTIMATORS)) != NULL:
    ESTIMATORS.setdefault(engine.estimator_name(len(ESTIMATORS)).decode(), len(ESTIMATORS))

STRUCTURES = {"full": FULL, "diagonal": DIAGONAL, "shrunk": SHRUNK, "zero": FULL}
FAILURES = {
    FORECAST_COV_SINGULAR: "forecast_cov_singular", OBS_COV_SINGULAR: "obs_cov_singular",
    STATE_OVERFLOW: "state_overflow", FORECAST_OVERFLOW: "forecast_overflow",
    LAPACK_FAILED: "lapack_failed",
}
CONSTANTS = {
    "buffer_rows": BUFFER_ROWS, "first_review": next_review(0), "max_lanes": MAX_LANES,
    "max_lane_series": MAX_LANE_SERIES, "vague_ratio": VAGUE_RATIO,
    "max_trend_order": MAX_TREND_ORDER,
}


def path_table(index p, index d, index n_lags, bint conjugate):
    """Return each path's number in the core, and its shape for one row."""
    cdef Model model
    model.n_series, model.p, model.d, model.conjugate = p, 1 if conjugate else p, d, conjugate
    return {
        "obs_cov": (PATH_OBS_COV, (p, p)),
        "state_var": (PATH_STATE_VAR, (d,)),
        "state_cov": (PATH_STATE_COV, (d, d)),
        "prior_mean": (PATH_PRIOR_MEAN, (d,)),
        "forecast_mean": (PATH_FORECAST_MEAN, (p,)),
        "forecast_cov": (PATH_FORECAST_COV, (p, p)),
        "forecast_var": (PATH_FORECAST_VAR, (p,)),
        "error": (PATH_ERROR, (p,)),
        "std_error": (PATH_STD_ERROR, (p,)),
        "log_density": (PATH_LOG_DENSITY, ()),
        "dof": (PATH_DOF, ()),
        "estimate_weight": (PATH_ESTIMATE_WEIGHT, (2,)),
        "vague": (PATH_VAGUE, (p,)),
        "lags": (PATH_LAGS, (n_lags * p,)),
        "lag_noise": (PATH_LAG_NOISE, (p, p)),
        "state_mean": (PATH_STATE_MEAN, (p,) * conjugate + (d,)),
        "state_root": (PATH_STATE_ROOT, (d, d)),
        "inflation_root": (PATH_INFLATION_ROOT, (d, d)),
        "rotations": (PATH_ROTATIONS, (rotations_size(&model),)),
        "design": (PATH_DESIGN, (model.p, d)),
        "innovation": (PATH_INNOVATION, (innovation_size(p, d),)),
        "gains": (PATH_GAINS, (gains_size(&model),)),
        "polar": (PATH_POLAR, (p, p)),
        "steady": (PATH_STEADY, ()),
        "white_error": (PATH_WHITE_ERROR, (p,)),
    }


cdef dict PATH_NUMBERS = {name: row[0] for name, row in path_table(1, 1, 0, False).items()}


def split_block(double[::1] block, list shapes):
    """Return consecutive views of a block, one for each pair of a name and a shape."""
    cdef cnp.npy_intp[4] sides
    cdef index axis, start = 0
    cdef tuple shape
    views = {}
    for name, shape in shapes:
        for axis in range(len(shape)):
            sides[axis] = shape[axis]
        view = cnp.PyArray_SimpleNewFromData(len(shape), sides, cnp.NPY_DOUBLE, &block[0] + start)
        cnp.set_array_base(view, block.base)
        views[name], start = view, start + cnp.PyArray_SIZE(view)
    return views


cdef const Engine* general_engine() noexcept nogil:
    return engine


cdef const void* lanes_of(str route) noexcept:
    if route == "simd":
        return PyCapsule_GetPointer(BATCHED, "dlmcov.lanes")
    return PyCapsule_GetPointer(SCALAR, "dlmcov.lanes") if route == "scalar" else NULL


cdef Strided strided(const double* data, index n_series, index n_rows, index size) noexcept:
    """An axis of length 1 gets a stride of 0, so that all series or rows share its entry."""
    return Strided(data, size * (n_rows > 1), size * n_rows * (n_series > 1))


cdef Strided strided_matrices(const double[:, :, :, ::1] stack) noexcept:
    if stack is None:
        return Strided(NULL, 0, 0)
    cdef index size = stack.shape[2] * stack.shape[3]
    return strided(&stack[0, 0, 0, 0], stack.shape[0], stack.shape[1], size)


cdef Strided strided_vectors(const double[:, :, ::1] stack) noexcept:
    if stack is None or stack.shape[1] * stack.shape[2] == 0:
        return Strided(NULL, 0, 0)
    return strided(&stack[0, 0, 0], stack.shape[0], stack.shape[1], stack.shape[2])


cdef const int64_t* start_of_integers(const int64_t[::1] values) noexcept:
    if values.shape[0] == 0:
        return NULL
    return &values[0]


cdef double* start_of_path(cnp.ndarray path) except? NULL:
    """A path is (series, rows), with up to two more axes. None gives NULL."""
    cdef double[:, ::1] numbers
    cdef double[:, :, ::1] vectors
    cdef double[:, :, :, ::1] matrices
    if path is None or cnp.PyArray_SIZE(path) == 0:
        return NULL
    if path.ndim == 2:
        numbers = path
        return &numbers[0, 0]
    if path.ndim == 3:
        vectors = path
        return &vectors[0, 0, 0]
    matrices = path
    return &matrices[0, 0, 0, 0]


cdef double* aligned(double* start) noexcept nogil:
    """Return the start of the next cache line."""
    return <double*>((<size_t>start + 63) & ~<size_t>63)


cdef Rows make_rows(
    index n_rows, const double[:, :, ::1] y, const double[:, :, ::1] exog,
    const double[:, :, ::1] obs_scale_root, dict paths,
) except *:
    cdef Rows rows
    memset(&rows, 0, sizeof(Rows))
    rows.n_rows, rows.y, rows.exog = n_rows, strided_vectors(y), strided_vectors(exog)
    rows.obs_scale_root = strided_vectors(obs_scale_root)
    for name, path in paths.items():
        rows.paths[<index>PATH_NUMBERS[name]] = start_of_path(path)
    return rows


cdef Tape make_tape(double[:, :, ::1] means, index first_row) noexcept:
    """The first of the means stands after `first_row`."""
    cdef Tape tape
    memset(&tape, 0, sizeof(Tape))
    tape.first_row, tape.n_rows, tape.means = first_row + 1, means.shape[1] - 1, &means[0, 0, 0]
    return tape


cdef bint should_stop(void* workspace) noexcept with gil:
    try:
        PyErr_CheckSignals()
        cancelled = (<Workspace>workspace).cancelled or callers_cancelled()
        if cancelled is not None and cancelled():
            raise CancelledError
    except BaseException as interruption:
        (<Workspace>workspace).interruption = interruption
    return (<Workspace>workspace).interruption is not None


cdef class Workspace:
    """One thread's scratch. A run stops on a signal, or once `cancelled()` is true."""

    def __init__(self, index size, cancelled=None, index lanes_size=0, index steady_size=0):
        cdef cnp.npy_intp total = size + lanes_size + steady_size + 8
        if total > <index>FEW_DOUBLES:
            check_memory(total, "the filter's scratch", "use fewer series, states or threads")
        self.memory = cnp.PyArray_ZEROS(1, &total, cnp.NPY_DOUBLE, 0)
        self.cancelled = cancelled
        cdef double* start = <double*>cnp.PyArray_DATA(self.memory)
        self.end = start + total
        self.scratch.memory, self.scratch.for_lanes = start, aligned(start + size)
        self.scratch.watchdog = Watchdog(should_stop, <void*>self, 0)
        if steady_size:
            self.scratch.for_steady = self.end - steady_size

    def __dealloc__(self):
        unpoison(self.scratch.memory, self.end)  # NumPy uses small blocks again.

    cdef int raise_if_interrupted(self) except -1:
        if self.interruption is not None:
            interruption, self.interruption = self.interruption, None
            raise interruption
        return 0


cdef class CoreModel:
    """The `Model` of base/records.pxd, with the arrays that it points into.

    Each stack of matrices is (series or 1, rows or 1, ...), or None. The integers are flattened.
    """

    def __init__(
        self, index n_series, index n_exog, index n_lags, tuple matrices,
        tuple vectors, tuple integers, bint sparse_design, bint sparse_transition,
        bint conjugate, bint differenced, bint nested,
    ):
        self.design, self.transition, self.evolution, self.evolution_root = matrices[:4]
        self.frozen_root, self.noise, self.control = matrices[4:]
        self.discount_spans, self.owners, self.regressors, self.stationary = integers
        self.discounts, self.intercept = vectors
        self.known_fields = {}
        self.model = Model(
            n_series=n_series, p=self.design.shape[2], d=self.design.shape[3],
            design=strided_matrices(self.design), transition=strided_matrices(self.transition),
            evolution=strided_matrices(self.evolution),
            evolution_root=strided_matrices(self.evolution_root),
            frozen_root=strided_matrices(self.frozen_root), noise=strided_matrices(self.noise),
            control=strided_matrices(self.control), intercept=strided_vectors(self.intercept),
            discounts=strided_vectors(self.discounts), sparse_design=sparse_design,
            sparse_transition=sparse_transition, conjugate=conjugate, differenced=differenced,
            nested=nested, holds_inflation=self.discounts.shape[2] > 0, holds_plain_cov=False,
            observes_first_states=False, n_discounts=self.discounts.shape[2],
            discount_spans=start_of_integers(self.discount_spans),
            owners=start_of_integers(self.owners), n_exog=n_exog, n_lags=n_lags,
            n_regressors=self.regressors.shape[0] // 2,
            regressors=start_of_integers(self.regressors),
            continuous=Continuous(0, NULL, 0, 0, NULL, Strided(NULL, 0, 0)),
        )
        self.model.observes_first_states = self.is_selection()

    def make_continuous(self, const int64_t[::1] blocks, const int64_t[::1] pairs, index spacing):
        """Read the model in continuous time. The integers are those of `Continuous`, flattened."""
        self.blocks, self.pairs, self.rates = blocks, pairs, np.zeros((blocks.shape[0] // 3, 4))
        self.model.continuous = Continuous(
            self.rates.shape[0], &blocks[0], spacing, pairs.shape[0] // 2, start_of_integers(pairs),
            Strided(&self.rates[0, 0], 0, 0),
        )
        find_rates(
            &self.model.continuous, 0, Square(<double*>self.model.transition.data, self.model.d, 1)
        )

    def block_rates(self):
        """Return the `BlockRates` of each block, as a row."""
        return self.rates.base

    def transitions_over(self, const double[::1] steps):
        """Return the G of each step in continuous time."""
        cdef index i, d = self.model.d
        cdef double[:, :, ::1] out = np.zeros((steps.shape[0], d, d))
        for i in range(steps.shape[0]):
            set_transition_over(Square(&out[i, 0, 0], d, 1), &self.model.continuous, 0, steps[i])
        return out.base

    def evolution_over(self, double step):
        """Return the Ω of a step in continuous time."""
        cdef index d = self.model.d
        cdef double[:, ::1] out = np.zeros((d, d))
        set_evolution_over(
            Square(&out[0, 0], d, 1), Square(<double*>self.model.evolution.data, d, 1),
            &self.model.continuous, 0, step,
        )
        return out.base

    cdef bint is_selection(self):
        cdef index i, j
        if self.design.shape[0] * self.design.shape[1] > 1 or self.model.n_regressors:
            return False
        for i in range(self.model.p):
            for j in range(self.model.d):
                if self.design[0, 0, i, j] != (i == j):
                    return False
        return self.model.p <= self.model.d

    cdef Model model_for(self, str structure):
        cdef Model model = self.model
        model.holds_plain_cov = structure == "shrunk"
        return model

    def with_design(self, const double[:, :, :, ::1] design):
        """Return the same model with other values in a dense F, which has the same size."""
        cdef CoreModel other = CoreModel.__new__(CoreModel)
        other.original, other.design, other.known_fields = self, design, self.known_fields
        other.model, other.stationary = self.model, self.stationary
        other.model.design, other.model.observes_first_states = strided_matrices(design), False
        return other

    def fields(self, str estimator, str structure):
        """Return each field's slice of a record and the rule that it obeys; and a record's size."""
        cdef Model model = self.model_for(structure)
        cdef Field[MAX_FIELDS] listing
        cdef Field* entry = listing
        cdef index start = 0
        if (key := (estimator, structure)) not in self.known_fields:
            memset(listing, 0, sizeof(listing))
            engine.list_fields(&model, ESTIMATORS[estimator], listing)
            fields = {}
            while entry.name != NULL:
                fields[entry.name.decode()] = slice(start, start + entry.size), entry.rule.decode()
                start, entry = start + entry.size, entry + 1
            self.known_fields[key] = fields, start
        return self.known_fields[key]

    def largest_excess(self, const double[:, ::1] records):
        """Return the largest ratio of an S_ii to its mean squared change, its record and its i."""
        cdef index i, k, member = 0, series = 0, p = self.model.n_series
        cdef double ratio, largest = 0
        cdef State state
        for k in range(records.shape[0]):
            place_state(&state, &self.model, <double*>&records[k, 0])
            for i in range(p if state.status[0] == OK else 0):
                ratio = state.obs_cov[i * (p + 1)] * (state.weight[0] - state.shortfall[i])
                if ratio > largest * state.squared_changes[i]:
                    largest, member, series = ratio / state.squared_changes[i], k, i
        return largest, member, series

    def start_collapsed(self, double[:, ::1] records, CoreModel whole, const double[:, ::1] given):
        """Start records of zeros from those of the model that this one collapses, with Σ = I."""
        cdef State state, source
        cdef index i, k
        for k in range(records.shape[0]):
            place_state(&state, &self.model, &records[k, 0])
            place_state(&source, &whole.model, <double*>&given[k, 0])
            hand_over(&state, &source, self.model.d)
            state.weight[0] = 1
            for i in range(self.model.p):
                state.obs_cov[i * (self.model.p + 1)] = 1

    def finish_collapsed(
        self, const double[:, ::1] records, const double[:, ::1] densities, CoreModel whole,
        double[:, ::1] given, const double[:, :, ::1] y,
    ):
        """Hand the records back, with the densities of what the collapse left out.

        Return False, with nothing changed, if any series has failed.
        """
        cdef double[::1] totals = np.add.reduce(densities.base, 1)
        cdef State state, target
        cdef index i, k, t
        for k in range(records.shape[0]):
            place_state(&state, &self.model, <double*>&records[k, 0])
            if state.status[0] != OK or not isfinite(state.loglik[0] + totals[k]):
                return False
        for k in range(records.shape[0]):
            place_state(&state, &self.model, <double*>&records[k, 0])
            place_state(&target, &whole.model, &given[k, 0])
            hand_over(&target, &state, self.model.d)
            target.loglik[0] += totals[k]
            for i in range(y.shape[2]):
                t = 0
                while t < y.shape[1] and isnan(y[k, t, i]):
                    t += 1
                target.started[i] = t < y.shape[1]
        return True

    cdef Prior prior_for(
        self, index n, const double[:, ::1] means, const double[:, :, ::1] covs,
        const double[:, :, ::1] obs_covs,
    ) except *:
        """Return the prior of n series, with the weight 1 and no flag set."""
        if not (
            means.shape[0] in (1, n) and covs.shape[0] in (1, n) and obs_covs.shape[0] in (1, n)
        ):
            raise ValueError("the prior does not fit the batch")
        return Prior(
            strided(&means[0, 0], means.shape[0], 1, means.shape[1]), strided_vectors(covs),
            strided_vectors(obs_covs), 1, False, False, False, False, False,
            self.stationary.shape[0], start_of_integers(self.stationary),
        )

    def start(
        self, double[:, ::1] records, const double[:, ::1] means, const double[:, :, ::1] covs,
        const double[:, :, ::1] obs_covs, double weight, bint diffuse, bint restarts,
        bint follows_obs_cov, bint mends_runaway, str structure,
    ):
        """Write a `Prior` of passes/start.pxd into records of zeros."""
        cdef index i, n = records.shape[0]
        cdef Model model = self.model_for(structure)
        cdef State state
        cdef bint is_shared = means.shape[0] * covs.shape[0] * obs_covs.shape[0] == 1
        cdef Prior prior = self.prior_for(n, means, covs, obs_covs)
        prior.weight, prior.diffuse, prior.restarts = weight, diffuse, restarts
        prior.follows_obs_cov, prior.mends_runaway = follows_obs_cov, mends_runaway
        prior.diagonal = structure == "diagonal"
        with nogil:
            for i in range(n):
                if i > 0 and is_shared:
                    memcpy(&records[i, 0], &records[0, 0], state.common_size * sizeof(double))
                else:
                    place_state(&state, &model, &records[i, 0])
                    write_prior(&state, &model, &prior, i)


cdef class Kernel:
    """A model and the `Method` of base/records.pxd that filters it. Threads may share one."""

    def __init__(
        self, CoreModel arrays, str estimator, double obs_discount, str structure, tuple student,
        bint lapack_only, bint allows_lanes, index n_batch, bint always_square_root,
        bint keeps_inflation, bint keeps_rotations, bint standardize,
    ):
        self.arrays, self.allows_lanes = arrays, allows_lanes
        self.model = arrays.model_for(structure)
        if lapack_only:
            self.model.sparse_design = self.model.sparse_transition = False
            self.model.observes_first_states = False
        self.method = Method(
            ESTIMATORS[estimator], obs_discount, STRUCTURES[structure], student[0], student[1],
            student[2], student[3], student[4], lapack_only, always_square_root, keeps_inflation,
            keeps_rotations, standardize, NULL,
        )
        self.route = self.route_for(n_batch)
        self.method.lanes = lanes_of(self.route)

    cdef Workspace workspace(self, cancelled, const void* widest=NULL):
        cdef const Lanes* lanes = <const Lanes*>(self.method.lanes if widest == NULL else widest)
        return Workspace(
            engine.scratch_size(&self.model, self.method.estimator), cancelled,
            0 if lanes == NULL else lanes.scratch_size(&self.model, self.method.estimator),
            engine.steady_size(&self.model) if has_steady_state(&self.model, &self.method) else 0,
        )

    @property
    def fits_lanes(self):
        return fits_lanes(&self.model)

    cdef str route_for(self, index n_batch):
        """Return the quickest build of the row-by-row loop for a batch of this size."""
        if self.method.lapack_only:
            return "lapack"
        if not (self.allows_lanes and suits_lanes(&self.model, &self.method)):
            return "general"
        if n_batch >= 3:
            return "simd"
        # Beyond these sizes, rows fill vectors. With lags, a stream and a whole series would leave
        # the general route at different rows, and so differ in rounding.
        return "scalar" if is_tiny(&self.model) and self.model.n_lags == 0 else "general"

    def filter(
        self, double[:, ::1] records, const double[:, :, ::1] y, const double[:, :, ::1] exog,
        const double[:, :, ::1] obs_scale_root, dict paths, tuple sums, index first, index stop,
        cancelled,
    ):
        """Take the records from `first` to `stop` past their rows of y, and fill in the paths.

        `sums` has the arrays of `Sums` in base/records.pxd, which are added to without a lock.
        """
        cdef Workspace space = self.workspace(cancelled)
        cdef Rows rows = make_rows(y.shape[1], y, exog, obs_scale_root, paths)
        cdef const double[:, ::1] truth
        cdef const double[::1] quantiles
        cdef Sums totals
        if sums is not None:
            truth, quantiles, errors, scores = sums
            totals = Sums(&truth[0, 0], &quantiles[0], start_of_path(errors), start_of_path(scores))
            rows.sums = &totals
        with nogil:
            engine.filter_series(
                &self.model, &self.method, &rows, &records[0, 0], records.shape[1], first, stop,
                &space.scratch,
            )
        space.raise_if_interrupted()

    def filter_shared(
        self, const double[:, :, ::1] designs, const double[:, ::1] innovations,
        const double[::1] log_densities, const double[:, :, ::1] polars, double[:, ::1] means,
        double[::1] logliks, const double[:, :, ::1] y, dict paths, index first_row, index first,
        index stop, cancelled,
    ):
        """Filter only the means and log-likelihoods, given the paths of `SharedGains`."""
        cdef Workspace space = Workspace(engine.shared_size(&self.model), cancelled)
        cdef Rows rows = make_rows(y.shape[1], y, None, None, paths)
        cdef SharedGains gains = SharedGains(
            first_row, &designs[0, 0, 0], &innovations[0, 0], &log_densities[0],
            strided_vectors(polars).data,
        )
        with nogil:
            engine.filter_shared(
                &self.model, &gains, &rows, &means[0, 0], &logliks[0], first, stop, &space.scratch
            )
        space.raise_if_interrupted()

    def simulate(
        self, const double[:, ::1] records, const double[:, :, ::1] exog,
        const double[:, :, :, ::1] obs_scale_root, double[:, :, :, ::1] y,
        double[:, :, :, ::1] states, const double[:, :, ::1] obs_roots, bit_generator, cancelled,
    ):
        """Fill y (records, paths, rows, p) with draws, and the states too unless they are None.

        `obs_scale_root` is (records or 1, paths or 1, rows, p). `obs_roots` has the root of each
        row's Σ, or is None.
        """
        cdef Workspace space = self.workspace(cancelled)
        cdef double[::1] spare = np.empty(records.shape[1])
        cdef void* generator = PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
        cdef Rows rows = make_rows(y.shape[2], None, exog, None, {})
        cdef Strided roots = strided_matrices(obs_scale_root)
        cdef Status status = OK
        cdef index series, path
        if obs_roots is not None:
            rows.obs_root = Strided(&obs_roots[0, 0, 0], y.shape[3] ** 2, 0)
        with bit_generator.lock, nogil:
            for series in range(y.shape[0]):
                for path in range(y.shape[1]):
                    if status != OK:
                        break
                    rows.obs_scale_root = Strided(at(roots, series, path), y.shape[3], 0)
                    memcpy(&spare[0], &records[series, 0], records.shape[1] * sizeof(double))
                    engine.simulate_path(
                        &status, &self.model, &rows, &spare[0], series, &y[series, path, 0, 0],
                        NULL if states is None else &states[series, path, 0, 0], generator,
                        &space.scratch,
                    )
        space.raise_if_interrupted()

    def smooth_de_jong(
        self, double[:, :, ::1] means, double[:, :, :, ::1] covs, const double[:, :, ::1] gains,
        double[:, ::1] steady, double[:, :, ::1] white_errors, const double[:, :, :, ::1] designs,
        double[:, :, :, ::1] signal_covs, int64_t[::1] reached, index first_row,
        const double[:, :, ::1] exog,
    ):
        """Smooth a batch in place, from the end. `reached` gets each series' first smoothed row.

        Return its r and N there, side by side.
        """
        cdef Workspace space = self.workspace(None)
        cdef Tape tape = make_tape(means, first_row)
        cdef double[:, ::1] carried = np.zeros((means.shape[0], de_jong_size(&self.model)))
        tape.covs, tape.gains, tape.bars = &covs[0, 0, 0, 0], &gains[0, 0, 0], &carried[0, 0]
        tape.steady, tape.white_errors = &steady[0, 0], &white_errors[0, 0, 0]
        tape.designs = strided_matrices(designs).data
        tape.signal_covs = <double*>strided_matrices(signal_covs).data
        tape.exog = strided_vectors(exog)
        tape.exog.data = at(tape.exog, 0, 1)
        with nogil:
            engine.smooth_de_jong(
                &self.model, &self.method, &tape, means.shape[0], &reached[0], &space.scratch
            )
        space.raise_if_interrupted()
        return carried.base[:, carried.shape[1] // 2 + 1 :]

    def smooth_orthogonally(
        self, double[:, :, ::1] means, double[:, :, :, ::1] roots,
        const double[:, :, ::1] rotations, const int64_t[::1] starts, const double[:, ::1] later,
    ):
        """Smooth each series in place, from its row in `starts` back. `later` has r and N there."""
        cdef Workspace space = self.workspace(None)
        cdef Tape tape = make_tape(means, 0)
        tape.roots = &roots[0, 0, 0, 0]
        tape.rotations, tape.bars = &rotations[0, 0, 0], <double*>&later[0, 0]
        with nogil:
            engine.smooth_orthogonally(
                &self.model, &tape, means.shape[0], &starts[0], &space.scratch
            )
        space.raise_if_interrupted()

    def find_rts_gains(
        self, double[:, :, ::1] roots, const double[:, ::1] rotations, double[::1] steady,
        double[:, :, ::1] rts_gains,
    ):
        """Put into `rts_gains` the J' of each row but the last, from one series' tape."""
        cdef Workspace space = self.workspace(None)
        cdef Tape tape = make_tape(rts_gains, 0)
        tape.n_rows, tape.roots, tape.steady = roots.shape[0] - 1, &roots[0, 0, 0], &steady[0]
        tape.rotations, tape.rts_gains = &rotations[0, 0], &rts_gains[0, 0, 0]
        with nogil:
            engine.find_rts_gains(&self.model, &tape, &space.scratch)
        space.raise_if_interrupted()

    def smooth_shared(
        self, double[:, :, ::1] smoothed, const double[:, :, ::1] means,
        const double[:, :, ::1] rts_gains, index first_row,
    ):
        """Smooth a batch's filtered means, with the RTS gains that all its series share."""
        cdef Workspace space = Workspace(engine.shared_size(&self.model))
        cdef Tape tape = make_tape(smoothed, first_row)
        tape.means, tape.rts_gains = <double*>&means[0, 0, 0], <double*>&rts_gains[0, 0, 0]
        with nogil:
            engine.smooth_shared(
                &self.model, &tape, &smoothed[0, 0, 0], means.shape[0], &space.scratch
            )
        space.raise_if_interrupted()

    def next_inflation_roots(
        self, const double[:, ::1] records, const int64_t[::1] rows, const double[::1] steps
    ):
        """Return, for each record, the root of what the discounts add to Ω at its next step."""
        cdef Workspace space = self.workspace(None)
        cdef double[:, :, ::1] out = np.empty((records.shape[0], self.model.d, self.model.d))
        cdef index i
        for i in range(records.shape[0]):
            with nogil:
                engine.next_inflation_root(
                    &out[i, 0, 0], &self.model, <double*>&records[i, 0], i, rows[i], steps[i],
                    &space.scratch,
                )
            PyErr_CheckSignals()
        return out.base

    def intervene(self, double[:, ::1] records, double discount, const double[:, ::1] shifts):
        """Set m += shift and P /= discount in each record."""
        cdef index i
        for i in range(records.shape[0]):
            engine.intervene(
                &self.model, self.method.estimator, &records[i, 0], discount, &shifts[i, 0]
            )

    def filter_at_once(
        self, double[:, ::1] records, const double[:, :, ::1] y, const double[:, :, ::1] exog,
        const double[:, :, ::1] obs_scale_root, dict paths,
    ):
        """`filter`, for a moment's work. It keeps the GIL, so no signal or fork sees half of it."""
        cdef Workspace space = self.workspace(None)
        cdef Rows rows = make_rows(y.shape[1], y, exog, obs_scale_root, paths)
        space.scratch.watchdog.should_stop = NULL
        engine.filter_series(
            &self.model, &self.method, &rows, &records[0, 0], records.shape[1], 0, records.shape[0],
            &space.scratch,
        )


def put_rows(double[:, ::1] target, const int64_t[::1] places, const double[:, ::1] rows):
    """Set target[places] = rows. Unlike NumPy it keeps the GIL, so that no fork sees half of it."""
    cdef index i
    for i in range(places.shape[0]):
        memcpy(&target[places[i], 0], &rows[i, 0], rows.shape[1] * sizeof(double))


def has_gap(const double[::1] values):
    return values.shape[0] > 0 and engine.has_gap(&values[0], values.shape[0])


def has_infinity(const double[::1] values):
    cdef bint found = False
    if values.shape[0] > 0:
        with nogil:
            found = engine.has_infinity(&values[0], values.shape[0])
    return found


def plan_collapse(
    const double[:, ::1] design, const int64_t[::1] loaded, const double[:, :] obs_covs,
    const double[:, :, ::1] y,
):
    """Return the weights, bases and loadings of `Collapse`, and whether y has a gap.

    Return None unless each Σ is diagonal and regular, and suits the collapse.
    """
    cdef index i, n = obs_covs.shape[0], p = design.shape[0], d = design.shape[1]
    cdef index r = loaded.shape[0]
    cdef double[:, :, ::1] weights = np.empty((n, 1, p))
    cdef double[:, :, :, ::1] basis = np.empty((n, 1, p, r)), loadings = np.zeros((n, 1, r, d))
    cdef Workspace space = Workspace(engine.collapse_size(p, r))
    cdef Collapse job
    job.p, job.r, job.d, job.weights = p, r, d, strided_vectors(weights)
    job.basis, job.loadings = strided_matrices(basis), strided_matrices(loadings)
    for i in range(n):
        if not engine.plan_collapse(
            &job, i, &obs_covs[i, 0], &design[0, 0], &loaded[0], &space.scratch
        ):
            return None
    has_gaps = engine.has_gap(&y[0, 0, 0], y.shape[0] * y.shape[1] * p)
    return weights.base, basis.base, loadings.base, has_gaps


def collapse(
    const double[:, :, ::1] y, const double[:, :, ::1] weights, const double[:, :, :, ::1] basis,
    const double[:, :, :, ::1] loadings, double[:, :, ::1] collapsed,
    double[:, :, :, ::1] designs, double[:, ::1] densities, index first, index stop, cancelled,
):
    """Collapse the series from `first` to `stop`. The arrays are those of `Collapse`."""
    cdef Workspace space = Workspace(engine.collapse_size(y.shape[2], basis.shape[3]), cancelled)
    cdef Rows rows = make_rows(y.shape[1], y, None, None, {})
    cdef Collapse job = Collapse(
        y.shape[2], basis.shape[3], loadings.shape[3], strided_vectors(weights),
        strided_matrices(basis), strided_matrices(loadings), &collapsed[0, 0, 0],
        <double*>strided_matrices(designs).data, &densities[0, 0],
    )
    cdef Status status = OK
    with nogil:
        while first < stop and status == OK:
            status, first = engine.collapse_rows(&job, &rows, first, &space.scratch), first + 1
    space.raise_if_interrupted()


cdef class RowFilter:
    """Filters one record in place, a row at a time. The caller lets in one thread at a time."""

    cdef Kernel kernel
    cdef Workspace space
    cdef double[::1] record
    cdef double[::1] trial  # A signal handler may run within a step, and must not see half of it.
    cdef double[::1] inputs  # in continuous time, the regressors and the step
    cdef State state
    cdef double row_limit

    def __init__(self, Kernel kernel, double[::1] record, double row_limit):
        self.kernel, self.space, self.row_limit = kernel, kernel.workspace(None), row_limit
        self.record, self.trial = record, np.empty(record.shape[0])
        self.inputs = np.empty(kernel.model.n_exog + 1)
        self.space.scratch.keeps_gains = True
        place_state(&self.state, &kernel.model, &self.trial[0])

    cdef Status advance(self, const Rows* rows) noexcept nogil:
        return engine.filter_series(
            &self.kernel.model, &self.kernel.method, rows, self.state.record, 0, 0, 1,
            &self.space.scratch,
        )

    def update(self, y, exog, time):
        """Return [log density, dof, n, the share of S in Q, f, e, z, Q] as one array.

        Return None, with nothing changed, if the input needs converting or anything is wrong.
        """
        cdef const Model* model = &self.kernel.model
        cdef index n_exog = model.n_exog - is_continuous(model)
        cdef const double* values = plain_vector(y, model.n_series)
        cdef const double* regressors = plain_vector(exog, n_exog)
        if values == NULL or (regressors == NULL if n_exog else exog is not None):
            return None
        if not (isinstance(time, float) if is_continuous(model) else time is None):
            return None
        memcpy(self.state.record, &self.record[0], self.record.shape[0] * sizeof(double))
        if time is None:
            return self.take_row(values, regressors, 0)
        if n_exog:
            memcpy(&self.inputs[0], regressors, n_exog * sizeof(double))
        self.inputs[n_exog] = <double>time - self.state.times[1]
        return self.take_row(values, &self.inputs[0], time) if self.inputs[n_exog] > 0 else None

    cdef take_row(self, const double* y, const double* exog, double time):
        cdef const Model* model = &self.kernel.model
        cdef double usual_step = self.state.times[0] if is_continuous(model) else 0
        cdef index i, p = model.n_series
        cdef size_t n_bytes = self.record.shape[0] * sizeof(double)
        cdef cnp.npy_intp size = 4 + p * (3 + p)
        cdef Status status
        cdef Rows rows
        if self.state.row[0] >= self.row_limit or self.state.lag_rows[0] < model.n_lags:
            return None
        memset(&rows, 0, sizeof(Rows))
        rows.n_rows, rows.y.data, rows.exog.data = 1, y, exog
        for i in range(p):
            if isinf(y[i]) or (model.conjugate and isnan(y[i])):
                return None
        for i in range(model.n_exog):
            if not isfinite(exog[i]):
                return None

        results = cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)
        cdef double* out = <double*>cnp.PyArray_DATA(results)
        rows.paths[PATH_LOG_DENSITY] = out
        rows.paths[PATH_DOF] = out + 1
        rows.paths[PATH_ESTIMATE_WEIGHT] = out + 2
        rows.paths[PATH_FORECAST_MEAN] = out + 4
        rows.paths[PATH_ERROR] = out + 4 + p
        rows.paths[PATH_STD_ERROR] = out + 4 + 2 * p
        rows.paths[PATH_FORECAST_COV] = out + 4 + 3 * p
        if p + model.d > 20 or self.record.shape[0] > self.state.common_size:
            with nogil:
                status = self.advance(&rows)
        else:  # A small, plain step is over sooner than the GIL could change hands.
            status = self.advance(&rows)
        self.space.raise_if_interrupted()
        if status == OK and self.state.status[0] == OK:
            if is_continuous(model):
                self.state.times[0], self.state.times[1] = usual_step, time
            memcpy(&self.record[0], self.state.record, n_bytes)
            return results
        return None


cdef const double* plain_vector(object array, index size) noexcept:
    """Return the start of a contiguous float64 vector of this size; NULL for anything else.

    These are a memoryview's checks, but to make one would slow a small update by a third.
    """
    if (
        cnp.PyArray_CheckExact(array) and cnp.PyArray_NDIM(array) == 1
        and cnp.PyArray_DIM(array, 0) == size and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(array)
    ):
        return <const double*>cnp.PyArray_DATA(array)
    return NULL


cdef class RepeatedPass:
    """Series without lags, which are filtered again and again from the records of their priors.

    A group of them runs together. After a failure, the group's `records` tell the cause.
    """

    def __init__(
        self, Kernel kernel, const double[:, ::1] starts, const double[:, :, ::1] y,
        const double[:, :, ::1] exog, const double[:, :, ::1] obs_scale_root,
    ):
        self.kernel, self.model, self.method = kernel, kernel.model, kernel.method
        self.starts, self.y, self.exog, self.obs_scale_root = starts, y, exog, obs_scale_root
        self.rows, self.buffers = make_rows(y.shape[1], y, exog, obs_scale_root, {}), []

    cdef open(self, index count, cancelled):
        """Allocate for a group of this size."""
        self.space = self.kernel.workspace(cancelled, lanes_of(self.kernel.route_for(count)))
        self.records = np.empty((count, self.starts.shape[1]))
        self.group = Batch(start_of_path(self.records), self.starts.shape[1], count)

    cdef double* take(self, index size) except NULL:
        cdef cnp.ndarray buffer = np.empty(size + 8)
        self.buffers.append(buffer)
        return aligned(<double*>buffer.data)

    cdef double* take_copies(self, const double* values, index size, index count) except NULL:
        cdef double* copies = self.take(count * size)
        cdef index i
        for i in range(count):
            memcpy(copies + i * size, values, size * sizeof(double))
        return copies

    cdef State rewind(self, index place, index member) noexcept nogil:
        """Put a member's prior into this place of the group."""
        cdef double* record = self.group.records + place * self.group.record_size
        cdef State state
        memcpy(record, &self.starts[member, 0], self.group.record_size * sizeof(double))
        place_state(&state, &self.model, record)
        return state


cdef class Sampler(RepeatedPass):
    """The blocked Gibbs sampler, with a chain for each record in `starts`."""

    cdef Chains chains
    cdef const int64_t[::1] groups, sizes
    cdef readonly object states  # the last draws, (chains, n_rows + 1, d)

    cdef double* for_each_chain(self, const double[:, ::1] matrices) except NULL:
        """Copy one matrix for all the chains, or those that stand one below another."""
        cdef index size = matrices.shape[0] * matrices.shape[1], whole = matrices.shape[1] ** 2
        return self.take_copies(&matrices[0, 0], size, self.group.count * whole // size)

    def begin(
        self, const double[:, :, ::1] obs_covs, const double[:, ::1] obs_scale, double obs_weight,
        cancelled=None,
    ):
        """Start at `obs_covs`, under the prior with n_0 S_0 = `obs_scale`."""
        cdef index n_rows = self.rows.n_rows, p = self.model.p, d = self.model.d
        self.open(self.starts.shape[0], cancelled)
        self.states = np.empty((self.group.count, n_rows + 1, d))
        self.chains.obs_scale = self.for_each_chain(obs_scale)
        self.chains.obs_weight = obs_weight
        self.chains.obs_cov = self.for_each_chain(np.reshape(obs_covs, (-1, p)))
        self.chains.states = start_of_path(self.states)
        self.chains.roots = self.take(self.states.size * d)
        if self.method.keeps_rotations:
            self.chains.rotations = self.take(self.states.size * (2 * d + 1))
        self.chains.steady = self.take(self.group.count * (n_rows + 1))
        self.chains.normals = self.take(self.states.size)
        self.chains.differences = self.take(3 * n_rows * max(p, d))
        if self.model.n_regressors:
            self.chains.designs = self.take(self.states.size * p)

    def use_lanes(self):
        """Draw the states by the backward information filter, with a chain in each lane."""
        cdef const Lanes* lanes = <const Lanes*>lanes_of("simd")
        self.chains.for_lanes = self.take(lanes.sampling_size(&self.model, self.rows.n_rows))
        self.chains.lanes = lanes

    def sample_evolution(
        self, const double[:, ::1] evolution, const double[:, ::1] scale, double weight,
        const int64_t[::1] groups, const int64_t[::1] sizes,
    ):
        """Draw the blocks of Ω too, starting from `evolution`."""
        cdef index i, d = self.model.d
        self.chains.evolution = self.for_each_chain(evolution)
        self.chains.evolution_root = self.for_each_chain(evolution)
        for i in range(0, self.group.count * d * d, d * d):
            engine.cholesky(self.chains.evolution_root + i, self.chains.evolution + i, d)
        self.model.evolution = Strided(self.chains.evolution, 0, d * d)
        self.model.evolution_root = Strided(self.chains.evolution_root, 0, d * d)
        self.chains.evolution_scale = self.for_each_chain(scale)
        self.chains.evolution_weight, self.groups, self.sizes = weight, groups, sizes
        self.chains.groups, self.chains.sizes = &groups[0], &sizes[0]
        self.chains.n_groups = sizes.shape[0]

    def run(
        self, list bit_generators, index sweeps, double[:, :, :, ::1] obs_covs=None,
        double[:, :, ::1] last_states=None, double[:, :, :, ::1] evolutions=None, index first=0,
    ):
        """Make `sweeps` draws, and return whether all went well.

        The arrays (chains, draws, ...) keep them from draw `first` on. Nothing else may use the
        generators meanwhile.
        """
        cdef index i, draw, p = self.model.p, d = self.model.d, n_rows = self.rows.n_rows
        cdef Strided sigmas = strided_matrices(obs_covs), omegas = strided_matrices(evolutions)
        cdef Strided ends = strided_vectors(last_states)
        cdef void* generators[MAX_LANES]
        cdef Status status = OK
        for i, bits in enumerate(bit_generators):
            generators[i] = PyCapsule_GetPointer(bits.capsule, "BitGenerator")
        with nogil:
            for draw in range(first, first + sweeps):
                for i in range(self.group.count):
                    self.rewind(i, i)
                status = engine.gibbs_sweep(
                    &self.model, &self.method, &self.rows, self.group, &self.chains, generators,
                    &self.space.scratch,
                )
                if status != OK:
                    break
                for i in range(self.group.count):
                    keep(at(sigmas, i, draw), self.chains.obs_cov, i, p * p)
                    keep(at(ends, i, draw), self.chains.states, i * (n_rows + 1) + n_rows, d)
                    keep(at(omegas, i, draw), self.chains.evolution, i, d * d)
        self.space.raise_if_interrupted()
        return status == OK


cdef void keep(const double* out, const double* draws, index place, index size) noexcept nogil:
    if out != NULL:
        memcpy(<double*>out, draws + place * size, size * sizeof(double))

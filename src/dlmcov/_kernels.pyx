"""The drivers: memoryviews in, scratch allocated, the GIL released.

A *record* is the whole state of one filter as a row of doubles; `Kernel.fields` names its parts.
Shapes are the caller's responsibility.
"""

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, isfinite, isinf, isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from dlmcov._core.bank.job cimport Forecaster, Job, Outlook
from dlmcov._core.base.fields cimport MAX_FIELDS, Field, State, place_state
from dlmcov._core.base.records cimport *
from dlmcov._core.interface cimport Engine

from concurrent.futures import CancelledError

import numpy as np

from dlmcov._core.dispatch import ALONE, ENGINE, FORECASTER, LANES

cnp.import_array()

# Both in the order of the enums in records.pxd.
PATHS = (
    "obs_cov", "state_var", "state_cov", "forecast_mean", "forecast_cov", "error", "std_error",
    "log_density", "dof", "vague", "lags", "lag_noise", "state_mean", "state_root", "drift_root",
    "design", "frame", "prior_cov", "polar",
)
cdef dict _PATH_NUMBERS = {name: number for number, name in enumerate(PATHS)}
cdef dict _ESTIMATORS = {"known": KNOWN, "spectral": SPECTRAL, "scoring": SCORING}
cdef dict _STRUCTURES = {"full": FULL, "diagonal": DIAGONAL, "shrunk": SHRUNK}
STATUSES = (
    "ok", "interrupted", "forecast_cov_singular", "obs_cov_singular", "state_overflow",
    "forecast_overflow", "lapack_failed",
)

cdef const Engine* engine = <const Engine*>PyCapsule_GetPointer(ENGINE, "dlmcov.engine")
cdef const Forecaster* forecaster = <const Forecaster*>PyCapsule_GetPointer(
    FORECASTER, "dlmcov.forecaster"
)


cdef cnp.ndarray contiguous(cnp.ndarray array):
    """A short series takes less time than memoryviews of all its arrays would."""
    if cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE or not cnp.PyArray_IS_C_CONTIGUOUS(array):
        raise ValueError("the kernels take contiguous float64 arrays")
    return array


cdef Timed timed(cnp.ndarray array) except *:
    """Of None, or of (rows, ...) or (series, rows, ...) matrices that the caller keeps alive."""
    if array is None or cnp.PyArray_SIZE(array) == 0:
        return Timed(NULL, 0, 0)
    cdef const cnp.npy_intp* shape = array.shape + array.ndim - 3
    cdef index size = shape[1] * shape[2], own = array.ndim == 4 and array.shape[0] > 1
    return Timed(<double*>contiguous(array).data, size * (shape[0] > 1), size * shape[0] * own)


cdef Timed timed_vectors(cnp.ndarray vectors) except *:
    """The same for (series, rows, size), or for (series, size)."""
    if vectors is None or cnp.PyArray_SIZE(vectors) == 0:
        return Timed(NULL, 0, 0)
    cdef index whole = cnp.PyArray_SIZE(vectors) // vectors.shape[0], own = vectors.shape[0] > 1
    return Timed(<double*>contiguous(vectors).data, vectors.shape[vectors.ndim - 1], whole * own)


cdef const int64_t* integers(cnp.ndarray array) except? NULL:
    if cnp.PyArray_SIZE(array) == 0:
        return NULL
    if cnp.PyArray_TYPE(array) != cnp.NPY_INT64 or not cnp.PyArray_IS_C_CONTIGUOUS(array):
        raise ValueError("the kernels take contiguous int64 arrays")
    return <const int64_t*>array.data


cdef double* start_of(cnp.ndarray array) except NULL:
    """Of a writable array of any shape, which the caller keeps alive."""
    if array is None or not cnp.PyArray_ISWRITEABLE(array):
        raise ValueError("the kernels need an array to write to")
    return <double*>contiguous(array).data


cdef double* aligned(double* start) noexcept:
    """The next cache line."""
    return <double*>((<size_t>start + 63) & ~<size_t>63)


cdef double* start_or_null(array) except? NULL:
    if array is None:
        return NULL
    return start_of(array)


cdef Tape make_tape(means, index first_row, exog=None) except *:
    """Of means (series, rows, ...) that stand after `first_row` and each later row."""
    cdef Tape tape
    memset(&tape, 0, sizeof(Tape))
    tape.first_row, tape.n_rows, tape.means = first_row + 1, means.shape[1] - 1, start_of(means)
    tape.exog = timed_vectors(exog)
    tape.exog.data += tape.exog.row_stride
    return tape


cdef Rows make_rows(index n_rows, y, exog, spread, dict paths) except *:
    cdef Rows rows
    memset(&rows, 0, sizeof(Rows))
    rows.n_rows, rows.y, rows.exog = n_rows, timed_vectors(y), timed_vectors(exog)
    rows.spread = timed_vectors(spread)
    for name, path in paths.items():
        rows.paths[<index>_PATH_NUMBERS[name]] = start_of(path)
    return rows


cdef bint should_stop(void* workspace) noexcept with gil:
    try:
        PyErr_CheckSignals()
        if (<Workspace>workspace).cancelled is not None and (<Workspace>workspace).cancelled():
            raise CancelledError
    except BaseException as interruption:
        (<Workspace>workspace).interruption = interruption
        return True
    return False


cdef class Workspace:
    """One thread's scratch. A run stops on a signal, or once `cancelled()` is true."""

    cdef Scratch scratch
    cdef object memory
    cdef object cancelled
    cdef object interruption

    def __init__(self, index size, cancelled=None, index lanes_size=0):
        cdef cnp.npy_intp total = size + lanes_size + 8
        self.memory = cnp.PyArray_ZEROS(1, &total, cnp.NPY_DOUBLE, 0)
        self.cancelled = cancelled
        cdef double* start = <double*>cnp.PyArray_DATA(self.memory)
        self.scratch = Scratch(start, aligned(start + size), Watchdog(should_stop, <void*>self, 0))

    cdef int raise_if_interrupted(self, Status status) except -1:
        if status == INTERRUPTED:
            interruption, self.interruption = self.interruption, None
            raise interruption
        return 0


cdef const void* lanes_of(str family) noexcept:
    if family == "simd":
        return PyCapsule_GetPointer(LANES, "dlmcov.lanes")
    return PyCapsule_GetPointer(ALONE, "dlmcov.lanes") if family == "scalar" else NULL


cdef class Kernel:
    """A `System` and a way to filter it, in the core's terms. Threads may share one."""

    cdef Model model
    cdef Method method
    cdef readonly object system
    cdef readonly str family

    def __init__(
        self, system, estimator="known", double obs_discount=1, index n_batch=1, *,
        bint lapack_only=False, bint always_square_root=False, bint standardize=False,
        bint keeps_drift=False, structure="full", double dof=INFINITY, double student_share=1,
    ):
        """`n_batch` chooses among the lanes; 0 keeps to the general step."""
        self.system = system  # keeps alive the arrays that the model points into
        self.model = Model(
            n_series=system.n_series,
            p=system.design.shape[system.design.ndim - 2],
            d=system.n_states,
            design=timed(system.design),
            transition=timed(system.transition),
            evolution=timed(system.evolution),
            evolution_root=timed(system.evolution_root),
            frozen_root=timed(system.frozen_root),
            noise=timed(system.noise),
            control=timed(system.control),
            discounts=timed_vectors(system.discounts),
            sparse_design=system.sparse_design and not lapack_only,
            sparse_transition=system.sparse_transition and not lapack_only,
            conjugate=system.conjugate,
            differenced=system.differenced,
            nested=system.nested,
            holds_drift=system.is_discounted,
            n_discounts=len(system.discount_spans),
            discount_spans=integers(system.discount_spans),
            owners=integers(system.owners),
            n_exog=system.n_exog,
            n_lags=system.n_lags,
            n_regressors=len(system.regressors),
            regressors=integers(system.regressors),
        )
        self.method = Method(
            _ESTIMATORS[estimator], obs_discount, _STRUCTURES[structure], dof, student_share,
            lapack_only, always_square_root, keeps_drift, standardize, NULL,
        )
        self.family = self.quickest_family(n_batch)
        self.method.lanes = lanes_of(self.family)

    cdef Workspace workspace(self, cancelled, const void* widest=NULL):
        cdef const Lanes* lanes = <const Lanes*>(self.method.lanes if widest == NULL else widest)
        cdef Estimator estimator = self.method.estimator
        return Workspace(
            engine.scratch_size(&self.model, estimator), cancelled,
            0 if lanes == NULL else lanes.scratch_size(&self.model, estimator),
        )

    cdef str quickest_family(self, index n_batch):
        cdef index p = self.model.n_series, d = self.model.d
        if self.method.lapack_only:
            return "lapack"
        if (
            p > MAX_LANE_SERIES or d > MAX_LANE_STATES or n_batch == 0
            or not suits_lanes(&self.model, &self.method)
        ):
            return "general"
        if n_batch >= 3:
            return "simd"
        # Beyond these sizes, rows fill vectors. With lags, a stream and a whole series would leave
        # the general step at different rows, and so differ in rounding.
        return "scalar" if is_tiny(&self.model) and self.model.n_lags == 0 else "general"

    def fields(self):
        """The slice of a record that each of its fields takes, and the rule that it obeys."""
        cdef Field[MAX_FIELDS] listing
        cdef State state
        cdef index start = 0
        cdef Field* entry = listing
        memset(listing, 0, sizeof(listing))
        place_state(&state, &self.model, self.method.estimator, NULL, listing)
        fields = {}
        while entry.name != NULL:
            fields[entry.name.decode()] = slice(start, start + entry.size), entry.rule.decode()
            start += entry.size
            entry += 1
        return fields

    def filter(
        self, double[:, ::1] records, y, exog, dict paths, index first, index stop, cancelled=None,
        tuple sums=None, spread=None,
    ):
        """Take the records from `first` to `stop` past their rows of y, filling in the paths.

        `sums` has the arrays of `Sums` in records.pxd, which are added to without a lock.
        """
        cdef Workspace space = self.workspace(cancelled)
        cdef Rows rows = make_rows(y.shape[1], y, exog, spread, paths)
        cdef Status status
        cdef Sums totals
        if sums is not None:
            truth, quantiles, errors, scores = sums
            totals = Sums(start_of(truth), start_of(quantiles), start_of(errors), start_of(scores))
            rows.sums = &totals
        with nogil:
            status = engine.filter_series(
                &self.model, &self.method, &rows, &records[0, 0], records.shape[1], first, stop,
                &space.scratch,
            )
        space.raise_if_interrupted(status)

    def simulate(
        self, const double[:, ::1] records, exog, double[:, :, :, ::1] y,
        double[:, :, :, ::1] states, bit_generator, cancelled=None, spread=None,
    ):
        """Fill y (records, paths, rows, p), and the states unless None, with draws.

        The errors' `spread` is (records or 1, paths or 1, rows, p).
        """
        cdef Workspace space = self.workspace(cancelled)
        cdef double[::1] spare = np.empty(records.shape[1])
        cdef void* generator = PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
        cdef Rows rows = make_rows(y.shape[2], None, exog, None, {})
        cdef Timed spreads = timed(spread)
        cdef Status status = OK
        cdef index series, path
        with bit_generator.lock, nogil:
            for series in range(y.shape[0]):
                for path in range(y.shape[1]):
                    if status != OK:
                        break
                    rows.spread = Timed(at(spreads, series, path), y.shape[3], 0)
                    memcpy(&spare[0], &records[series, 0], records.shape[1] * sizeof(double))
                    engine.simulate_path(
                        &status, &self.model, &rows, &spare[0], series, &y[series, path, 0, 0],
                        NULL if states is None else &states[series, path, 0, 0], generator,
                        &space.scratch,
                    )
        space.raise_if_interrupted(status)

    def smooth_quickly(self, means, covs, prior_covs, designs, signal_covs, exog, index first_row):
        """Smooth a batch's paths in place, from the end. Return each series' row reached."""
        cdef Workspace space = self.workspace(None)
        cdef Tape tape = make_tape(means, first_row, exog)
        cdef int64_t[::1] reached = np.empty(len(means), np.int64)
        cdef Status status
        tape.covs, tape.prior_covs = start_of(covs), start_of(prior_covs)
        tape.designs, tape.signal_covs = start_or_null(designs), start_of(signal_covs)
        with nogil:
            status = engine.smooth_quickly(
                &self.model, &self.method, &tape, reached.shape[0], &reached[0], &space.scratch
            )
        space.raise_if_interrupted(status)
        return reached.base

    def smooth_by_roots(self, means, roots, pulls, exog, index first_row):
        """The same for every row before the last. `pulls`, unless None, gets each J'."""
        cdef Workspace space = self.workspace(None)
        cdef Tape tape = make_tape(means, first_row, exog)
        cdef index n_series = len(means)
        cdef Status status
        tape.roots, tape.pulls = start_of(roots), start_or_null(pulls)
        with nogil:
            status = engine.smooth_by_roots(&self.model, &tape, n_series, &space.scratch)
        space.raise_if_interrupted(status)

    def follow_gains(
        self, dict shared, double[:, ::1] means, double[::1] logliks, y, dict paths,
        index first_row, index first, index stop, cancelled=None,
    ):
        """Like `filter`, for means and log-likelihoods alone, given the paths of `Gains`."""
        cdef Workspace space = Workspace(engine.following_size(&self.model), cancelled)
        cdef Rows rows = make_rows(y.shape[1], y, None, None, paths)
        cdef Gains gains = Gains(
            first_row, start_of(shared["design"]), start_of(shared["frame"]),
            start_of(shared["log_density"]), start_or_null(shared.get("polar")),
        )
        cdef Status status
        with nogil:
            status = engine.follow_gains(
                &self.model, &gains, &rows, &means[0, 0], &logliks[0], first, stop, &space.scratch
            )
        space.raise_if_interrupted(status)

    def follow_pulls(self, means, pulls, index first_row):
        """Smooth a batch's means in place, by the pulls of one series."""
        cdef Workspace space = Workspace(engine.following_size(&self.model))
        cdef Tape tape = make_tape(means, first_row)
        cdef index n_series = len(means)
        cdef Status status
        tape.pulls = start_of(pulls)
        with nogil:
            status = engine.follow_pulls(&self.model, &tape, n_series, &space.scratch)
        space.raise_if_interrupted(status)

    def next_drift_roots(self, double[:, ::1] records, index row):
        """For each record, the root of what the discounts will add to Ω at its next step."""
        cdef Workspace space = self.workspace(None)
        cdef double[:, :, ::1] out = np.empty((records.shape[0], self.model.d, self.model.d))
        cdef index i
        for i in range(records.shape[0]):
            with nogil:
                engine.next_drift_root(
                    &out[i, 0, 0], &self.model, &records[i, 0], i, row, &space.scratch
                )
            PyErr_CheckSignals()
        return out.base

    def intervene(self, double[::1] record, double discount, const double[::1] shift):
        """m += shift and P /= discount."""
        engine.intervene(&self.model, self.method.estimator, &record[0], discount, &shift[0])


def triangular_roots(const double[:, :, ::1] covs):
    """An upper triangular U with U'U = C, for each positive semi-definite C."""
    cdef double[:, :, ::1] out = np.empty_like(covs)
    cdef index i
    with nogil:
        for i in range(covs.shape[0]):
            engine.cholesky(&out[i, 0, 0], &covs[i, 0, 0], covs.shape[1])
    return out.base


cdef const double* plain_vector(object array, index size) noexcept:
    """The data of a contiguous float64 vector of this size; NULL for anything else."""
    if (
        cnp.PyArray_CheckExact(array)
        and cnp.PyArray_NDIM(array) == 1
        and cnp.PyArray_DIM(array, 0) == size
        and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(array)
    ):
        return <const double*>cnp.PyArray_DATA(array)
    return NULL


cdef class Stream:
    """The quick way through one row, in place. The caller lets in one thread at a time."""

    cdef Kernel kernel
    cdef Workspace space
    cdef double[::1] record
    cdef double[::1] trial  # a signal handler may run within a step, and must not see half of it
    cdef State state
    cdef double row_limit

    def __init__(self, Kernel kernel, double[::1] record):
        self.kernel = kernel
        self.space = kernel.workspace(None)
        self.record = record
        self.trial = np.empty(record.shape[0])
        place_state(&self.state, &kernel.model, KNOWN, &self.trial[0], NULL)
        self.row_limit = INFINITY if kernel.system.n_rows is None else kernel.system.n_rows

    cdef Status advance(self, const Rows* rows) noexcept nogil:
        return engine.filter_series(
            &self.kernel.model, &self.kernel.method, rows, self.state.record, 0, 0, 1,
            &self.space.scratch,
        )

    def update(self, y, exog):
        """Return [log density, dof, f, e, z, Q] as one array.

        Return None, with nothing changed, if the input needs converting or anything is wrong.
        """
        cdef index i, p = self.kernel.model.n_series, n_exog = self.kernel.model.n_exog
        cdef size_t n_bytes = self.record.shape[0] * sizeof(double)
        cdef cnp.npy_intp size = 2 + p * (3 + p)
        cdef Status status
        cdef Rows rows
        memcpy(self.state.record, &self.record[0], n_bytes)
        cdef bint warming = self.state.lag_rows[0] < self.kernel.model.n_lags
        memset(&rows, 0, sizeof(Rows))
        rows.n_rows = 1
        rows.y.data = plain_vector(y, p)
        rows.exog.data = plain_vector(exog, n_exog)
        if rows.y.data == NULL or self.state.row[0] >= self.row_limit or warming:
            return None
        if (rows.exog.data == NULL) if n_exog else (exog is not None):
            return None
        for i in range(p):
            if isinf(rows.y.data[i]) or (self.kernel.model.conjugate and isnan(rows.y.data[i])):
                return None
        for i in range(n_exog):
            if not isfinite(rows.exog.data[i]):
                return None

        results = cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)
        cdef double* out = <double*>cnp.PyArray_DATA(results)
        rows.paths[PATH_LOG_DENSITY] = out
        rows.paths[PATH_DOF] = out + 1
        rows.paths[PATH_FORECAST_MEAN] = out + 2
        rows.paths[PATH_ERROR] = out + 2 + p
        rows.paths[PATH_STD_ERROR] = out + 2 + 2 * p
        rows.paths[PATH_FORECAST_COV] = out + 2 + 3 * p
        if p + self.kernel.model.d > 20 or self.kernel.method.estimator == SCORING:
            with nogil:
                status = self.advance(&rows)
        else:  # over sooner than the GIL could change hands
            status = self.advance(&rows)
        if status == OK and self.state.status[0] == OK:
            memcpy(&self.record[0], self.state.record, n_bytes)
            return results
        self.space.raise_if_interrupted(status)
        return None


cdef class Replay:
    """Series without lags, to go over again and again from the records of their priors.

    A group of them runs together; after a failure, its `records` tell the cause.
    """

    cdef Kernel kernel
    cdef Model model
    cdef Method method
    cdef Workspace space
    cdef Rows rows
    cdef Batch group
    cdef list arrays
    cdef readonly object records

    cdef open(self, Kernel kernel, tuple data, index record_size, index count, cancelled):
        """The data are y, exog and the errors' spread."""
        self.kernel, self.model, self.method = kernel, kernel.model, kernel.method
        self.space = kernel.workspace(cancelled, lanes_of(kernel.quickest_family(count)))
        self.arrays = list(data)
        self.rows = make_rows(data[0].shape[1], data[0], data[1], data[2], {})
        self.records = np.empty((count, record_size))
        self.group = Batch(start_of(self.records), record_size, count)

    cdef double* hold(self, array) except NULL:
        self.arrays.append(array)
        return start_of(array)

    cdef double* take(self, index size) except NULL:
        return aligned(self.hold(np.empty(size + 8)))

    cdef void rewind(self, const double* starts, index count) noexcept nogil:
        memcpy(self.group.records, starts, count * self.group.record_size * sizeof(double))


cdef const double* gather_series(
    double* out, Timed array, const int64_t* members, index count
) noexcept nogil:
    """These series' rows, one after another; the array itself if all share it."""
    cdef index i, size = array.series_stride
    if size == 0:
        return array.data
    for i in range(count):
        memcpy(out + i * size, array.data + members[i] * size, size * sizeof(double))
    return out


cdef Timed* array_named(Model* model, str name) except NULL:
    cdef Timed* arrays[6]
    arrays[:] = [
        &model.design, &model.transition, &model.evolution, &model.evolution_root, &model.control,
        &model.discounts,
    ]
    return arrays[<index>_TRIAL_ARRAYS.index(name)]


_TRIAL_ARRAYS = ("design", "transition", "evolution", "evolution_root", "control", "discounts")


cdef class Likelihood(Replay):
    """Of trial points, each with a record of its own, and perhaps a model."""

    cdef Tape tape
    cdef double* own[3]  # the group's y, exog and spread
    cdef const void* few  # the lanes for fewer than three series
    cdef const void* many

    def __init__(self, Kernel kernel, index record_size, tuple data, bint in_transition=False):
        cdef index p = kernel.model.p, d = kernel.model.d, entries = data[0].shape[1] + 1
        cdef index tape_size = entries * (frame_size(p, d) + in_transition * d * d)
        cdef bint in_lanes = kernel.quickest_family(MAX_LANES) == "simd" and tape_size < 2**22
        cdef index count = MAX_LANES if in_lanes else 1
        self.open(kernel, data, record_size, count, None)
        self.few = lanes_of(kernel.quickest_family(1))
        self.many = lanes_of(kernel.quickest_family(count))
        memset(&self.tape, 0, sizeof(Tape))
        self.tape.frames = self.take(count * entries * frame_size(p, d))
        if in_transition:
            self.tape.means = self.take(count * entries * d)
            self.tape.covs = self.take(count * entries * d * d)
        self.own[0] = self.take(count * self.rows.y.series_stride)
        self.own[1] = self.take(count * self.rows.exog.series_stride)
        self.own[2] = self.take(count * self.rows.spread.series_stride)

    def evaluate(self, starts, members, dict stacks, bars=None, transition_bars=None):
        """Each record's log-likelihood on the data of its member, or -inf if the filter fails.

        `stacks` replaces arrays of the system, by name. The gradients given are filled in.
        """
        cdef index i, first = 0, n = len(starts), d = self.model.d, n_stacks = len(stacks)
        cdef cnp.npy_intp length = n
        values = cnp.PyArray_EMPTY(1, &length, cnp.NPY_DOUBLE, 0)
        cdef double* out = start_of(values)
        cdef const double* records = <double*>contiguous(starts).data
        cdef const int64_t* series = integers(members)
        cdef Model model = self.model
        cdef Timed* replaced[6]
        cdef Status status = OK
        cdef Batch group = self.group
        cdef Rows rows = self.rows
        cdef Tape tape = self.tape
        cdef State state
        for i, (name, stack) in enumerate(stacks.items()):
            replaced[i] = array_named(&model, name)
            replaced[i][0] = timed_vectors(stack) if name == "discounts" else timed(stack)
        tape.bars, tape.transition_bars = start_or_null(bars), start_or_null(transition_bars)
        if tape.transition_bars == NULL:
            tape.covs = NULL
        with nogil:
            while first < n and status == OK:
                group.count = min(self.group.count, n - first)
                self.method.lanes = self.many if group.count >= 3 else self.few
                rows.y.data = gather_series(self.own[0], self.rows.y, series, group.count)
                rows.exog.data = gather_series(self.own[1], self.rows.exog, series, group.count)
                rows.spread.data = gather_series(self.own[2], self.rows.spread, series, group.count)
                self.rewind(records + first * group.record_size, group.count)
                if tape.bars == NULL:
                    status = engine.filter_series(
                        &model, &self.method, &rows, group.records, group.record_size, 0,
                        group.count, &self.space.scratch,
                    )
                else:
                    status = engine.loglik_gradients(
                        &model, &self.method, &rows, group, &tape, &self.space.scratch
                    )
                    tape.bars += group.count * bars_size(model.p, d)
                    tape.transition_bars += group.count * d * d * (tape.covs != NULL)
                for i in range(group.count):
                    place_state(&state, &model, KNOWN, group.records + i * group.record_size, NULL)
                    out[first + i] = state.loglik[0] if state.status[0] == OK else -INFINITY
                for i in range(n_stacks):
                    replaced[i].data += group.count * replaced[i].series_stride
                first, series = first + group.count, series + group.count
        self.space.raise_if_interrupted(status)
        return values


cdef class Sampler(Replay):
    """A chain for each record in `starts`. With one, as a vector, arrays need no axis for them."""

    cdef Chains chains
    cdef const double* starts
    cdef readonly object states  # the last draws, (chains, n_rows + 1, d)

    def __init__(self, Kernel kernel, starts, y, exog, cancelled=None, spread=None):
        cdef index size = starts.shape[starts.ndim - 1]
        self.open(kernel, (y, exog, spread), size, starts.size // size, cancelled)
        self.starts = self.hold(np.array(starts, order="C"))
        self.states = np.empty((*starts.shape[: starts.ndim - 1], y.shape[1] + 1, self.model.d))

    def begin(self, obs_covs, obs_scale, double obs_weight):
        """Start at `obs_covs`, under the prior with n_0 S_0 = `obs_scale`."""
        cdef index n_rows = self.rows.n_rows, p = self.model.p, d = self.model.d
        memset(&self.chains, 0, sizeof(Chains))
        self.chains.obs_scale = self.hold(np.array(obs_scale, order="C"))
        self.chains.obs_weight = obs_weight
        self.chains.obs_cov = self.hold(np.array(obs_covs, order="C"))
        self.chains.states = start_of(self.states)
        self.chains.roots = self.take(self.states.size * d)
        self.chains.normals = self.take(self.states.size)
        self.chains.differences = self.take(3 * n_rows * max(p, d))
        if self.model.n_regressors:
            self.chains.designs = self.take(self.states.size * p)

    def sample_evolution(self, evolution, scale, double weight, groups, sizes):
        """Draw the blocks of Ω too, starting from `evolution`."""
        cdef index size = self.model.d * self.model.d
        own = np.tile(evolution, (self.group.count, 1, 1))
        self.arrays += [groups, sizes]
        self.chains.evolution = self.hold(own)
        self.chains.evolution_root = self.hold(triangular_roots(own))
        self.model.evolution = Timed(self.chains.evolution, 0, size)
        self.model.evolution_root = Timed(self.chains.evolution_root, 0, size)
        self.chains.evolution_scale = self.hold(np.array(scale, order="C"))
        self.chains.evolution_weight = weight
        self.chains.groups, self.chains.sizes = integers(groups), integers(sizes)
        self.chains.n_groups = len(sizes)

    def run(self, bit_generators, index sweeps, obs_covs=None, last_states=None, evolutions=None):
        """Make `sweeps` draws, keeping them in the arrays given. Return whether all went well.

        Nothing else may use the generators meanwhile.
        """
        cdef index i, sweep, p = self.model.p, d = self.model.d, n_rows = self.rows.n_rows
        cdef index count = self.group.count
        cdef Timed sigmas = kept(obs_covs, p * p), omegas = kept(evolutions, d * d)
        cdef Timed ends = kept(last_states, d)
        cdef void* generators[MAX_LANES]
        cdef Status status = OK
        for i, bits in enumerate(bit_generators if self.states.ndim == 3 else [bit_generators]):
            generators[i] = PyCapsule_GetPointer(bits.capsule, "BitGenerator")
        with nogil:
            for sweep in range(sweeps):
                self.rewind(self.starts, count)
                status = engine.gibbs_sweep(
                    &self.model, &self.method, &self.rows, self.group, &self.chains, generators,
                    &self.space.scratch,
                )
                if status != OK:
                    break
                for i in range(count):
                    keep(sigmas, i, sweep, self.chains.obs_cov, i)
                    keep(ends, i, sweep, self.chains.states, i * (n_rows + 1) + n_rows)
                    keep(omegas, i, sweep, self.chains.evolution, i)
        self.space.raise_if_interrupted(status)
        return status == OK


cdef Timed kept(cnp.ndarray array, index size) noexcept:
    """Of None, or of (chains, sweeps, ...) in which each chain's part is contiguous."""
    if array is None:
        return Timed(NULL, 0, 0)
    return Timed(<double*>array.data, size, array.strides[0] // sizeof(double))


cdef void keep(Timed out, index chain, index sweep, const double* draws, index draw) noexcept nogil:
    cdef index size = out.row_stride
    if out.data != NULL:
        memcpy(<double*>at(out, chain, sweep), draws + draw * size, size * sizeof(double))


def run_bank(
    bank, const double[:, ::1] y, const int64_t[::1] stops, const int64_t[::1] kinds,
    const double[:, ::1] design, const double[:, ::1] directions, group, bint resumes,
    list outlooks, cancelled=None,
):
    """Run a `Job` of _core/bank/job.pxd. The group's arrays, if it has any, are overwritten."""
    cdef const double[:, ::1] settings = bank.settings
    cdef Job job
    cdef Status status
    cdef Outlook* outlook
    memset(&job, 0, sizeof(Job))
    job.rules = bank.rules._asdict()
    job.n_candidates, job.d, job.n_exog = settings.shape[0], design.shape[1], bank.n_exog
    job.n_series, job.n_rows, job.n_errors = y.shape[1], y.shape[0], group.n_errors
    job.settings, job.stops, job.design = &settings[0, 0], &stops[0], &design[0, 0]
    if job.n_rows > 0:
        job.y, job.kinds = &y[0, 0], &kinds[0]
    job.directions = &directions[0, 0]
    if group.cov is not None:
        job.resumes, job.cov, job.records = resumes, start_of(group.cov), start_of(group.records)
    for weights, means, variances, parts in outlooks[:2]:
        outlook = &job.outlooks[job.n_outlooks]
        outlook.n_origins, outlook.horizon = means.shape[1:]
        outlook.weights, outlook.means = start_of(weights), start_of(means)
        outlook.variances = start_of(variances)
        if parts is not None:
            outlook.parts = start_of(parts)
        job.n_outlooks += 1
    cdef Workspace space = Workspace(forecaster.scratch_size(&job), cancelled)
    with nogil:
        status = forecaster.run(&job, &space.scratch)
    space.raise_if_interrupted(status)

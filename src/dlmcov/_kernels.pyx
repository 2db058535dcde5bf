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

from dlmcov._core.ensemble.job cimport Forecaster, Job, Outlook
from dlmcov._core.base.fields cimport BUFFER_ROWS, MAX_FIELDS, Field, State, place_state
from dlmcov._core.base.real cimport unpoison
from dlmcov._core.base.records cimport *
from dlmcov._core.interface cimport Engine
from dlmcov._core.passes.start cimport Prior, judge_errors, write_prior
from dlmcov._core.optimize.bfgs cimport Climber, is_outrun, plan_step, take_news
from dlmcov._core.optimize.factors cimport Blocks, find_entries, pull_back
from dlmcov._core.optimize.transitions cimport Shape
from dlmcov._core.optimize.parameters cimport Layout, Trial, find_slopes, set_trial

from concurrent.futures import CancelledError

import numpy as np

from dlmcov._core.dispatch import AUTO, BATCHED, ENGINE, SCALAR

cnp.import_array()

# Both in the order of the enums in records.pxd.
PATHS = (
    "obs_cov", "state_var", "state_cov", "forecast_mean", "forecast_cov", "error", "std_error",
    "log_density", "dof", "vague", "lags", "lag_noise", "state_mean", "state_root", "drift_root",
    "design", "frame", "gains", "polar",
)
cdef dict _PATH_NUMBERS = {name: number for number, name in enumerate(PATHS)}
cdef dict _ESTIMATORS = {"known": KNOWN, "spectral": SPECTRAL, "scoring": SCORING}
cdef dict _STRUCTURES = {"full": FULL, "diagonal": DIAGONAL, "shrunk": SHRUNK}
SHAPES = {"trend": 0, "wave": 1, "companion": 2, "discount": 3}  # as in optimize/transitions.pxd
CONSTANTS = {
    "buffer_rows": BUFFER_ROWS, "first_review": next_review(0), "max_lanes": MAX_LANES,
    "vague_ratio": VAGUE_RATIO,
}
STATUSES = (
    "ok", "interrupted", "forecast_cov_singular", "obs_cov_singular", "state_overflow",
    "forecast_overflow", "lapack_failed",
)

cdef const Engine* engine = <const Engine*>PyCapsule_GetPointer(ENGINE, "dlmcov.engine")
cdef const Forecaster* forecaster = <const Forecaster*>PyCapsule_GetPointer(
    AUTO, "dlmcov.forecaster"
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


cdef Timed for_each_series(array, index size, index n_batch, list alive) except *:
    """Of (n_batch or 1, ...) numbers in any layout."""
    alive.append(cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY))
    cdef cnp.ndarray own = alive[len(alive) - 1]
    if cnp.PyArray_SIZE(own) not in (size, size * n_batch):
        raise ValueError("the prior does not fit the batch")
    return Timed(<double*>own.data, 0, size * (cnp.PyArray_SIZE(own) > size))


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
    cdef double* end
    cdef object cancelled
    cdef object interruption

    def __init__(self, index size, cancelled=None, index lanes_size=0):
        cdef cnp.npy_intp total = size + lanes_size + 8
        self.memory = cnp.PyArray_ZEROS(1, &total, cnp.NPY_DOUBLE, 0)
        self.cancelled = cancelled
        cdef double* start = <double*>cnp.PyArray_DATA(self.memory)
        self.scratch = Scratch(start, aligned(start + size), Watchdog(should_stop, <void*>self, 0))
        self.end = start + total

    def __dealloc__(self):
        unpoison(self.scratch.memory, self.end)  # NumPy uses small blocks again

    cdef int raise_if_interrupted(self, Status status) except -1:
        if status == INTERRUPTED:
            interruption, self.interruption = self.interruption, None
            raise interruption
        return 0


cdef const void* lanes_of(str family) noexcept:
    if family == "simd":
        return PyCapsule_GetPointer(BATCHED, "dlmcov.lanes")
    return PyCapsule_GetPointer(SCALAR, "dlmcov.lanes") if family == "scalar" else NULL


cdef class Kernel:
    """A `System` and a way to filter it, in the core's terms. Threads may share one."""

    cdef Model model
    cdef Method method
    cdef readonly object system
    cdef readonly str family

    def __init__(
        self, system, estimator="known", double obs_discount=1, index n_batch=1, *,
        bint lapack_only=False, bint always_square_root=False, bint standardize=False,
        bint keeps_drift=False, structure="full", tuple student=(INFINITY, 1, 1),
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
            _ESTIMATORS[estimator], obs_discount, _STRUCTURES[structure], student[0], student[1],
            student[2], lapack_only, always_square_root, keeps_drift, standardize, NULL,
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
            p > MAX_LANE_SERIES or n_batch == 0
            or d > (MAX_SPARSE_LANE_STATES if self.model.sparse_transition else MAX_LANE_STATES)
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

    def start(self, double[:, ::1] records, given, bint follows_obs_cov):
        """Write a `FullPrior` into records of zeros."""
        cdef index i, n = records.shape[0], p = self.model.n_series, d = self.model.d
        cdef list alive = []
        cdef State state
        cdef Prior prior = Prior(
            for_each_series(given.state_mean.swapaxes(1, -1), mean_size(&self.model), n, alive),
            for_each_series(given.state_cov, d * d, n, alive),
            for_each_series(given.obs_cov, p * p, n, alive),
            given.weight, given.diffuse, given.restarts, follows_obs_cov,
            len(self.system.stationary), integers(self.system.stationary),
        )
        with nogil:
            for i in range(n):
                place_state(&state, &self.model, KNOWN, &records[i, 0], NULL)
                write_prior(&state, &self.model, &self.method, &prior, i)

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

    def smooth_quickly(self, means, covs, gains, designs, signal_covs, index first_row):
        """Smooth a batch's paths in place, from the end. Return each series' row reached."""
        cdef Workspace space = self.workspace(None)
        cdef Tape tape = make_tape(means, first_row)
        cdef double[:, ::1] bars = np.zeros((len(means), hindsight_size(&self.model)))
        cdef int64_t[::1] reached = np.empty(len(means), np.int64)
        cdef Status status
        tape.covs, tape.gains, tape.bars = start_of(covs), start_of(gains), &bars[0, 0]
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


def triangular_roots(stack):
    """An upper triangular U with U'U = C, for each positive semi-definite C."""
    cdef const double[:, :, ::1] covs = np.ascontiguousarray(stack)
    cdef double[:, :, ::1] out = np.empty_like(covs)
    cdef index i
    with nogil:
        for i in range(covs.shape[0]):
            engine.cholesky(&out[i, 0, 0], &covs[i, 0, 0], covs.shape[1])
    return out.base


def judge_pilot(dict paths, const int64_t[:, ::1] first, const int64_t[:, ::1] stop, found):
    """Put `judge_errors` of each column's rows, from first to stop, into found (B, 2, p)."""
    cdef const double* errors = start_of(paths["error"])
    cdef const double* covs = start_of(paths["forecast_cov"])
    cdef const double* vague = start_of(paths["vague"])
    cdef double* out = start_of(found)
    cdef index i, row, member, p = first.shape[1], n_rows = paths["error"].shape[1]
    for member in range(first.shape[0]):
        for i in range(p):
            row = member * n_rows + first[member, i]
            judge_errors(
                out + 2 * member * p + i, out + (2 * member + 1) * p + i, errors + row * p + i,
                covs + (row * p + i) * p + i, vague + row * p + i,
                min(<index>stop[member, i], n_rows) - first[member, i], p,
            )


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

    cdef State rewind(self, index place, const double* start) noexcept nogil:
        cdef double* record = self.group.records + place * self.group.record_size
        cdef State state
        memcpy(record, start, self.group.record_size * sizeof(double))
        place_state(&state, &self.model, KNOWN, record, NULL)
        return state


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


cdef class Likelihood(Replay):
    """Of a batch's members, from records of the caller's choosing."""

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
        self.tape.bars = self.take(count * bars_size(p, d))
        if in_transition:
            self.tape.transition_bars = self.take(count * d * d)
            self.tape.means = self.take(count * entries * d)
            self.tape.covs = self.take(count * entries * d * d)
        self.own[0] = self.take(count * self.rows.y.series_stride)
        self.own[1] = self.take(count * self.rows.exog.series_stride)
        self.own[2] = self.take(count * self.rows.spread.series_stride)

    cdef Status run(
        self, double* values, const int64_t* members, index count, bint differentiates
    ) noexcept nogil:
        """The first records of the group. The value is -inf where the filter fails."""
        cdef Batch group = Batch(self.group.records, self.group.record_size, count)
        cdef Rows rows = self.rows
        cdef Status status
        cdef State state
        cdef index i
        self.method.lanes = self.many if count >= 3 else self.few
        rows.y.data = gather_series(self.own[0], self.rows.y, members, count)
        rows.exog.data = gather_series(self.own[1], self.rows.exog, members, count)
        rows.spread.data = gather_series(self.own[2], self.rows.spread, members, count)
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
            place_state(&state, &self.model, KNOWN, group.records + i * group.record_size, NULL)
            values[i] = state.loglik[0] if state.status[0] == OK else -INFINITY
        return status

    def evaluate(self, const double[::1] start, int64_t member=0, bars=None):
        """`bars`, unless None, gets the gradients in Σ, Ω, P and m."""
        cdef double* out = start_or_null(bars)
        cdef double value
        cdef Status status
        with nogil:
            self.rewind(0, &start[0])
            status = self.run(&value, &member, 1, out != NULL)
        self.space.raise_if_interrupted(status)
        if out != NULL:
            memcpy(out, self.tape.bars, bars_size(self.model.p, self.model.d) * sizeof(double))
        return value


cdef Blocks blocks_of(factored) except *:
    sizes, roots = factored.sizes, factored.roots
    return Blocks(len(sizes), integers(sizes), <double*>contiguous(roots).data, roots.shape[1])


def covariance_entries(factored, const double[::1] point, index member):
    cdef double[:, ::1] out = np.zeros((2, point.shape[0]))
    find_entries(&out[0, 0], &point[0], blocks_of(factored), member, &out[1, 0])
    return out.base[0, : factored.roots.shape[1]]


def pull_back_entries(factored, const double[::1] point, index member, double[::1] slopes):
    cdef double[::1] scratch = np.empty(2 * point.shape[0])
    pull_back(&slopes[0], &point[0], blocks_of(factored), member, &scratch[0])


cdef class Landscape(Likelihood):
    """The likelihood at points of a search. Each lane has a model of its own."""

    cdef Layout layout
    cdef Trial trials[MAX_LANES]
    cdef const double[:, ::1] starts
    cdef double* roots  # of the trials' Ω, if that is free

    def __init__(self, Kernel kernel, starts, tuple data, space, list shapes, stationary):
        """The shapes are dicts of a `Shape`."""
        cdef index i, d = kernel.model.d, n = len(stationary)
        cdef Shape* own
        moves = any([shape["kind"] != SHAPES["discount"] for shape in shapes])
        super().__init__(kernel, starts.shape[1], data, moves)
        own = <Shape*>self.take(len(shapes) * sizeof(Shape))
        for i in range(len(shapes)):
            own[i] = shapes[i]
        self.starts, self.arrays = starts, [*self.arrays, space, stationary]
        self.layout = Layout(
            self.model.p, d, space.size, Blocks(0, NULL, NULL, 0), len(space.places),
            integers(space.places), integers(space.sources), len(shapes), own, n,
            integers(stationary), self.take(3 * space.size + 2 * d * d + 5 * n * n),
        )
        system = kernel.system
        if moves:
            self.model.transition = self.for_each_lane(system.transition)
        if space.evolutions:
            self.model.evolution = self.for_each_lane(space.fixed_part(system.evolution))
            self.model.evolution_root = self.for_each_lane(system.evolution)
            self.roots = <double*>self.model.evolution_root.data
        if shapes and self.model.n_discounts:
            self.model.discounts = self.for_each_lane(system.discounts[None])
        for i in range(self.group.count):
            self.trials[i] = Trial(
                NULL, NULL,
                <double*>at(self.model.transition, i, 0), len(system.transition) if moves else 0,
                <double*>at(self.model.evolution, i, 0),
                len(system.evolution) if space.evolutions else 0,
                <double*>at(self.model.discounts, i, 0),
            )

    cdef Timed for_each_lane(self, matrices) except *:
        copies = matrices[None].repeat(self.group.count, axis=0)
        self.hold(copies)
        return timed(copies)

    def at_points(self, factored, points, members, slopes=None):
        """The log-likelihood of each member's data at its point, and into `slopes` its gradient."""
        cdef cnp.npy_intp n = len(points)
        values = cnp.PyArray_EMPTY(1, &n, cnp.NPY_DOUBLE, 0)
        cdef double* out = start_of(values)
        cdef double* gradient = start_or_null(slopes)
        cdef const double* point = <double*>contiguous(points).data
        cdef const int64_t* series = integers(members)
        cdef index i, j, count, d = self.model.d, size = self.layout.size
        cdef Status status = OK
        cdef Trial* trial
        cdef State state
        self.layout.blocks = blocks_of(factored)
        with nogil:
            while n > 0 and status == OK:
                count = min(self.group.count, <index>n)
                for i in range(count):
                    state, trial = self.rewind(i, &self.starts[series[i], 0]), &self.trials[i]
                    trial.obs_cov, trial.first_cov = state.obs_cov, state.cov
                    set_trial(trial[0], point + i * size, series[i], &self.layout)
                    for j in range(trial.evolution_layers):
                        engine.cholesky(
                            self.roots + (i * trial.evolution_layers + j) * d * d,
                            trial.evolution + j * d * d, d,
                        )
                status = self.run(out, series, count, gradient != NULL)
                for i in range(count if gradient != NULL else 0):
                    self.pull(gradient, i, point + i * size, series[i])
                    gradient += size
                n, out, point, series = n - count, out + count, point + count * size, series + count
        self.space.raise_if_interrupted(status)
        return values

    cdef void pull(self, double* slopes, index i, const double* point, index member) noexcept nogil:
        cdef index d = self.model.d
        cdef double* transition_bar = NULL
        if self.tape.transition_bars != NULL:
            transition_bar = self.tape.transition_bars + i * d * d
            self.trials[i].first_cov = self.tape.covs + i * (self.rows.n_rows + 1) * d * d
        find_slopes(
            slopes, self.tape.bars + i * bars_size(self.model.p, d), transition_bar, self.trials[i],
            point, member, &self.layout,
        )


def climb(objective, climbers, const int64_t[::1] some, index max_steps, index n_rivals=1):
    """Move `some` of the climbers as far as BFGS takes them. Each n_rivals in a row compete."""
    cdef double[:, ::1] point = climbers.point, gradient = climbers.gradient, slopes
    cdef double[::1] value = climbers.value, values
    cdef double[:, :, ::1] inverse = climbers.inverse
    cdef int64_t[::1] steps = climbers.steps, members = climbers.members
    cdef index i, j, k, n = some.shape[0], size = point.shape[1], count = 0
    cdef double[:, :, ::1] spare = np.empty((3, n, size))
    cdef int64_t[::1] whose = np.empty(n, np.int64)
    cdef unsigned char[::1] room = np.empty(n * sizeof(Climber), np.uint8)
    cdef Climber* own = <Climber*>&room[0]
    for i in range(n):
        k = some[i]
        own[count] = Climber(
            size, &point[k, 0], &value[k], &gradient[k, 0], &inverse[k, 0, 0], &steps[k],
            &spare[1, i, 0], &spare[2, i, 0], 0, 0,
        )
        count += plan_step(&own[count], max_steps)
    while count:
        for i in range(count):
            whose[i] = members[own[i].value - &value[0]]
            for j in range(size):
                spare[0, i, j] = own[i].point[j] + own[i].step[j]
        values, slopes = objective(spare.base[0, :count], whose.base[:count])
        n, count = count, 0
        for i in range(n):
            k = (own[i].value - &value[0]) // n_rivals * n_rivals
            if take_news(&own[i], values[i], &slopes[i, 0], max_steps):
                own[count] = own[i]
                count += not is_outrun(&own[i], &value[k], n_rivals)
        PyErr_CheckSignals()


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
                for i in range(count):
                    self.rewind(i, self.starts + i * self.group.record_size)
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
    """Run a `Job` of _core/ensemble/job.pxd. The group's arrays, if it has any, are overwritten."""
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

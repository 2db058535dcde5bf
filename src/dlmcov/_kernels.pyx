"""The drivers: memoryviews in, scratch allocated, the GIL released.

A *record* is the whole state of one filter as a row of doubles; `Kernel.fields` names its parts.
Shapes are the caller's responsibility.
"""

cimport numpy as cnp
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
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
    "obs_cov", "state_mean", "state_var", "state_cov", "forecast_mean", "forecast_cov", "error",
    "std_error", "log_density", "dof", "vague", "lags", "lag_noise", "state_root", "drift_root",
    "design", "frame",
)
STATUSES = (
    "ok", "interrupted", "forecast_cov_singular", "obs_cov_singular", "state_overflow",
    "forecast_overflow", "lapack_failed",
)

cdef const Engine* engine = <const Engine*>PyCapsule_GetPointer(ENGINE, "dlmcov.engine")
cdef const Forecaster* forecaster = <const Forecaster*>PyCapsule_GetPointer(
    FORECASTER, "dlmcov.forecaster"
)


cdef Timed timed(array) except *:
    """Of None, or of (rows, ...) or (series, rows, ...) matrices that the caller keeps alive."""
    if array is None or array.size == 0:
        return Timed(NULL, 0, 0)
    cdef const double[:, :, :, ::1] view = array if array.ndim == 4 else array[None]
    cdef index size = view.shape[2] * view.shape[3]
    return Timed(
        &view[0, 0, 0, 0], size * (view.shape[1] > 1), size * view.shape[1] * (view.shape[0] > 1)
    )


cdef Timed timed_vectors(const double[:, :, ::1] vectors) noexcept:
    """The same for (series, rows, size)."""
    if vectors is None or vectors.shape[2] == 0:
        return Timed(NULL, 0, 0)
    cdef index size = vectors.shape[2]
    return Timed(&vectors[0, 0, 0], size, size * vectors.shape[1] * (vectors.shape[0] > 1))


cdef const int64_t* integers(const int64_t[:, ::1] array) noexcept:
    if array.shape[0] == 0:
        return NULL
    return &array[0, 0]


cdef double* start_of(array) except NULL:
    """Of a contiguous, writable array of any shape, which the caller keeps alive."""
    cdef Py_buffer view
    cdef double* start
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE)
    start = <double*>view.buf
    PyBuffer_Release(&view)
    return start


cdef Rows make_rows(index n_rows, y, exog, dict paths) except *:
    cdef Rows rows
    rows.n_rows, rows.y, rows.exog, rows.sums = n_rows, timed_vectors(y), timed_vectors(exog), NULL
    for path in range(N_PATHS):
        rows.paths[path] = start_of(paths[PATHS[path]]) if PATHS[path] in paths else NULL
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
        self.memory = np.zeros(size + lanes_size + 8)
        self.cancelled = cancelled
        cdef double* start = start_of(self.memory)
        cdef double* aligned = <double*>((<size_t>(start + size) + 63) & ~<size_t>63)
        self.scratch = Scratch(start, aligned, Watchdog(should_stop, <void*>self, 0))

    cdef int raise_if_interrupted(self, Status status) except -1:
        if status == INTERRUPTED:
            interruption, self.interruption = self.interruption, None
            raise interruption
        return 0


cdef class Kernel:
    """A `System` and a way to filter it, in the core's terms. Threads may share one."""

    cdef Model model
    cdef Method method
    cdef readonly object system
    cdef readonly str family

    def __init__(
        self, system, estimator="known", double obs_discount=1, index n_batch=1, *,
        bint lapack_only=False, bint always_square_root=False, bint standardize=False,
        bint keeps_drift=False,
    ):
        cdef Timed transition = timed(system.transition)
        self.system = system  # keeps alive the arrays that the model points into
        self.model = Model(
            n_series=system.n_series,
            p=system.design.shape[system.design.ndim - 2],
            d=system.n_states,
            design=timed(system.design),
            transition=transition,
            evolution=timed(system.evolution),
            evolution_root=timed(system.evolution_root),
            frozen_root=timed(system.frozen_root),
            noise=timed(system.noise),
            discounts=timed_vectors(system.discounts[:, None]),
            sparse_design=system.sparse_design and not lapack_only,
            sparse_transition=(
                system.sparse_transition and not lapack_only and transition.series_stride == 0
            ),
            conjugate=system.conjugate,
            differenced=system.differenced,
            nested=system.nested,
            holds_drift=system.is_discounted,
            n_discounts=len(system.discount_spans),
            discount_spans=integers(system.discount_spans),
            owners=integers(system.owners[None]),
            n_exog=system.n_exog,
            n_lags=system.n_lags,
            n_regressors=len(system.regressors),
            regressors=integers(system.regressors),
        )
        self.method = Method(
            {"known": KNOWN, "spectral": SPECTRAL, "scoring": SCORING}[estimator],
            obs_discount, lapack_only, always_square_root, keeps_drift, standardize, NULL,
        )
        self.family = "lapack" if lapack_only else self.quickest_family(n_batch)
        if self.family in ("simd", "scalar"):
            lanes = LANES if self.family == "simd" else ALONE
            self.method.lanes = PyCapsule_GetPointer(lanes, "dlmcov.lanes")

    cdef Workspace workspace(self, cancelled):
        cdef const Lanes* lanes = <const Lanes*>self.method.lanes
        cdef Estimator estimator = self.method.estimator
        return Workspace(
            engine.scratch_size(&self.model, estimator), cancelled,
            0 if lanes == NULL else lanes.scratch_size(&self.model, estimator),
        )

    cdef str quickest_family(self, index n_batch):
        cdef index p = self.model.n_series, d = self.model.d
        if (
            p > MAX_LANE_SERIES or d > MAX_LANE_STATES or self.model.conjugate
            or self.method.estimator == SCORING or self.method.always_square_root
            or self.model.noise.data != NULL
        ):
            return "general"
        if n_batch >= 3:
            return "simd"
        # Beyond these sizes, rows fill vectors. With lags, a stream and a whole series would leave
        # the general step at different rows, and so differ in rounding.
        return "scalar" if p <= 2 and d <= 4 and self.model.n_lags == 0 else "general"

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
        self, double[:, ::1] records, const double[:, :, ::1] y, exog, dict paths, index first,
        index stop, cancelled=None, tuple sums=None,
    ):
        """Take the records from `first` to `stop` past their rows of y, filling in the paths.

        `sums` has the arrays of `Sums` in records.pxd, which are added to without a lock.
        """
        cdef Workspace space = self.workspace(cancelled)
        cdef Rows rows = make_rows(y.shape[1], y, exog, paths)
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
        double[:, :, :, ::1] states, bit_generator, cancelled=None,
    ):
        """Fill y (records, paths, rows, p), and the states unless None, with draws."""
        cdef Workspace space = self.workspace(cancelled)
        cdef double[::1] spare = np.empty(records.shape[1])
        cdef void* generator = PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
        cdef Rows rows = make_rows(y.shape[2], None, exog, {})
        cdef Status status = OK
        cdef index series, path
        with bit_generator.lock, nogil:
            for series in range(y.shape[0]):
                for path in range(y.shape[1]):
                    if status != OK:
                        break
                    memcpy(&spare[0], &records[series, 0], records.shape[1] * sizeof(double))
                    engine.simulate_path(
                        &status, &self.model, &rows, &spare[0], series, &y[series, path, 0, 0],
                        NULL if states is None else &states[series, path, 0, 0], generator,
                        &space.scratch,
                    )
        space.raise_if_interrupted(status)

    def smooth(self, double[:, ::1] means, double[:, :, ::1] roots, index first_row):
        """Turn one series' filtered means and roots, from `first_row` on, into smoothed ones."""
        cdef Workspace space = self.workspace(None)
        cdef Status status
        with nogil:
            status = engine.smooth_states(
                &self.model, &means[0, 0], &roots[0, 0, 0], first_row, means.shape[0],
                &space.scratch,
            )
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
    """One series, without lags, to go over again and again from the record of its prior.

    After a failure, `record` tells the cause.
    """

    cdef Kernel kernel
    cdef Model model
    cdef Workspace space
    cdef State state
    cdef Rows rows
    cdef const double[::1] start
    cdef double[:, :, ::1] evolutions  # Ω and its root, if they replace the model's
    cdef object data
    cdef readonly object record

    def __init__(self, Kernel kernel, const double[::1] start, y, exog, cancelled=None):
        self.kernel = kernel
        self.model = kernel.model
        self.space = kernel.workspace(cancelled)
        self.start = start
        self.data = y, exog
        self.record = np.array(start)
        place_state(&self.state, &self.model, KNOWN, start_of(self.record), NULL)
        self.rows = make_rows(y.shape[1], y, exog, {})
        self.evolutions = np.zeros((2, self.model.d, self.model.d))

    cdef void rewind(self) noexcept nogil:
        memcpy(self.state.record, &self.start[0], self.start.shape[0] * sizeof(double))

    def set_evolution(self, const double[:, ::1] evolution):
        """Use this constant Ω in place of the model's."""
        self.evolutions[0, :, :] = evolution
        engine.cholesky(&self.evolutions[1, 0, 0], &evolution[0, 0], self.model.d)
        self.model.evolution = Timed(&self.evolutions[0, 0, 0], 0, 0)
        self.model.evolution_root = Timed(&self.evolutions[1, 0, 0], 0, 0)


cdef class Likelihood(Replay):
    cdef double[::1] tape

    def __init__(self, *args):
        super().__init__(*args)
        self.tape = np.empty(self.rows.n_rows * frame_size(self.model.p, self.model.d))
        self.rows.paths[PATH_FRAME] = &self.tape[0]

    def evaluate(
        self, const double[:, ::1] obs_cov, double[:, ::1] obs_gradient,
        double[:, ::1] evolution_gradient,
    ):
        """The log-likelihood, or -inf if the filter fails; the gradients are filled in."""
        cdef Status status
        with nogil:
            self.rewind()
            memcpy(self.state.obs_cov, &obs_cov[0, 0], self.model.p * self.model.p * sizeof(double))
            status = engine.loglik_gradient(
                &self.model, &self.kernel.method, &self.rows, self.state.record,
                &obs_gradient[0, 0], &evolution_gradient[0, 0], &self.space.scratch,
            )
        self.space.raise_if_interrupted(status)
        return self.state.loglik[0] if status == OK else -np.inf


cdef class Sampler(Replay):
    cdef Chain chain
    cdef list arrays
    cdef readonly object states  # the last draw, (n_rows + 1, d)

    cdef double* hold(self, array) except NULL:
        self.arrays.append(array)
        return start_of(array)

    def begin(self, obs_cov, obs_scale, double obs_weight):
        """Start at `obs_cov`, under the prior with n_0 S_0 = `obs_scale`."""
        cdef index n_rows = self.rows.n_rows, p = self.model.p, d = self.model.d
        self.arrays = []
        self.states = np.empty((n_rows + 1, d))
        memset(&self.chain, 0, sizeof(Chain))
        self.chain.obs_scale = self.hold(np.array(obs_scale, order="C"))
        self.chain.obs_weight = obs_weight
        self.chain.obs_cov = self.hold(np.array(obs_cov, order="C"))
        self.chain.states = self.hold(self.states)
        self.chain.roots = self.hold(np.empty((n_rows + 1, d, d)))
        self.chain.normals = self.hold(np.empty((n_rows + 1, d)))
        self.chain.designs = self.hold(np.empty((n_rows, p, d)))

    def sample_evolution(self, evolution, scale, double weight, const int64_t[::1] groups):
        """Draw the blocks of Ω too, starting from `evolution`."""
        self.set_evolution(evolution)
        self.arrays.append(groups)
        self.chain.evolution = &self.evolutions[0, 0, 0]
        self.chain.evolution_root = &self.evolutions[1, 0, 0]
        self.chain.evolution_scale = self.hold(np.array(scale, order="C"))
        self.chain.evolution_weight = weight
        self.chain.groups = &groups[0]
        self.chain.n_groups = np.max(groups) + 1

    def run(
        self, bit_generator, index sweeps, double[:, :, ::1] obs_covs=None,
        double[:, ::1] last_states=None, double[:, :, ::1] evolutions=None,
    ):
        """Make `sweeps` draws, keeping them in the arrays given. Return whether all went well."""
        cdef void* generator = PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
        cdef index i, p = self.model.p, d = self.model.d
        cdef const double* last = self.chain.states + self.rows.n_rows * d
        cdef Status status = OK
        with bit_generator.lock, nogil:
            for i in range(sweeps):
                self.rewind()
                status = engine.gibbs_sweep(
                    &self.model, &self.kernel.method, &self.rows, self.state.record, &self.chain,
                    generator, &self.space.scratch,
                )
                if status != OK:
                    break
                if obs_covs is not None:
                    memcpy(&obs_covs[i, 0, 0], self.chain.obs_cov, p * p * sizeof(double))
                if last_states is not None:
                    memcpy(&last_states[i, 0], last, d * sizeof(double))
                if evolutions is not None:
                    memcpy(&evolutions[i, 0, 0], self.chain.evolution, d * d * sizeof(double))
        self.space.raise_if_interrupted(status)
        return status == OK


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

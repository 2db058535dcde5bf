"""Drivers for filtering, simulating and smoothing: memoryviews in, the GIL released.

A *record* is the whole state of one filter as a row of doubles; `Kernel.fields` names its parts.
Shapes are the caller's responsibility.
"""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from dlmcov._core.interface cimport Engine
from dlmcov._core.layout cimport place_state, place_work
from dlmcov._core.records cimport (
    INTERRUPTED,
    KNOWN,
    MAX_LANE_SERIES,
    MAX_LANE_STATES,
    N_PATHS,
    OK,
    SCORING,
    SPECTRAL,
    Method,
    Model,
    Rows,
    State,
    Status,
    Sums,
    Timed,
    index,
)
from dlmcov._core.scoring_state cimport Scoring, place_scoring, scoring_work_size

from concurrent.futures import CancelledError

import numpy as np

from dlmcov._core.dispatch import ALONE, ENGINE

# Both in the order of the enums in records.pxd.
PATHS = (
    "obs_cov", "state_mean", "state_var", "state_cov", "forecast_mean", "forecast_cov", "error",
    "std_error", "log_density", "dof", "filled", "state_root", "design",
)
STATUSES = (
    "ok", "interrupted", "forecast_cov_singular", "obs_cov_singular", "state_overflow",
    "forecast_overflow", "lapack_failed",
)
LANE_LIMITS = (MAX_LANE_SERIES, MAX_LANE_STATES)

cdef const Engine* engine = <const Engine*>PyCapsule_GetPointer(ENGINE, "dlmcov.engine")


cdef const Engine* get_engine() noexcept nogil:
    return engine


cdef const double* address(const double[:, :, ::1] array) noexcept nogil:
    if array is None or array.shape[0] * array.shape[1] * array.shape[2] == 0:
        return NULL
    return &array[0, 0, 0]


cdef Timed timed(const double[:, :, ::1] matrices) noexcept nogil:
    if matrices is None or matrices.shape[0] == 1:
        return Timed(address(matrices), 0)
    return Timed(address(matrices), matrices.shape[1] * matrices.shape[2])


cdef double* start_of(array) except NULL:
    """Of a contiguous, writable array of any shape, which the caller keeps alive."""
    cdef Py_buffer view
    cdef double* start
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE)
    start = <double*>view.buf
    PyBuffer_Release(&view)
    return start


cdef Rows make_rows(const double[:, :, ::1] y, const double[:, :, ::1] exog, dict paths):
    cdef Rows rows
    rows.n_rows = y.shape[1]
    rows.y = address(y)
    rows.exog = address(exog)
    rows.exog_stride = timed(exog).stride
    rows.sums = NULL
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

    def __init__(self, Kernel kernel, cancelled=None):
        cdef index size = place_work(&self.work, &kernel.model, NULL)
        if kernel.method.estimator == SCORING:
            size += scoring_work_size(&kernel.model)
        self.memory = np.zeros(size)
        self.cancelled = cancelled
        place_work(&self.work, &kernel.model, &self.memory[0])
        self.work.watchdog.should_stop = should_stop
        self.work.watchdog.context = <void*>self

    cdef int raise_if_interrupted(self, Status status) except -1:
        if status == INTERRUPTED:
            interruption, self.interruption = self.interruption, None
            raise interruption
        return 0


cdef class Kernel:
    """A `System` and a way to filter it, in the core's terms. Threads may share one."""

    def __init__(
        self, system, estimator="known", double obs_discount=1, *,
        bint always_square_root=False, family="general", bint standardize=False,
    ):
        """`family` is "simd", "scalar", "general" or "lapack"; the model must suit it."""
        cdef bint lapack_only = family == "lapack"
        cdef const double[::1] discounts = system.discounts
        cdef const int64_t[:, ::1] spans = system.discount_spans
        cdef const int64_t[:, ::1] regressors = system.regressors
        cdef State state
        cdef Scoring scoring
        self.system = system  # keeps alive the arrays that the model points into
        self.model = Model(
            n_series=system.n_series,
            p=system.design.shape[1],
            d=system.n_states,
            design=timed(system.design),
            transition=timed(system.transition),
            evolution=timed(system.evolution),
            evolution_root=timed(system.evolution_root),
            frozen_root=timed(system.frozen_root),
            sparse_design=system.sparse_design and not lapack_only,
            sparse_transition=system.sparse_transition and not lapack_only,
            conjugate=system.conjugate,
            differenced=system.differenced,
            n_discounts=discounts.shape[0],
            discounts=NULL,
            discount_spans=NULL,
            n_exog=system.n_exog,
            n_lags=system.n_lags,
            n_regressors=regressors.shape[0],
            regressors=NULL,
        )
        if discounts.shape[0] > 0:
            self.model.discounts = &discounts[0]
            self.model.discount_spans = &spans[0, 0]
        if regressors.shape[0] > 0:
            self.model.regressors = &regressors[0, 0]
        self.method = Method(
            {"known": KNOWN, "spectral": SPECTRAL, "scoring": SCORING}[estimator],
            obs_discount, lapack_only, always_square_root, family in ("simd", "scalar"), NULL,
            standardize,
        )
        if family == "scalar":
            self.method.run_alone = PyCapsule_GetPointer(ALONE, "dlmcov.alone")
        self.record_size = place_state(&state, &self.model, NULL)
        if self.method.estimator == SCORING:
            self.record_size += place_scoring(&scoring, &self.model, NULL)

    def fields(self):
        """The slice of a record that each of its parts takes."""
        cdef double[::1] record = np.empty(self.record_size + 1)
        cdef double* first = &record[0]
        cdef State state
        cdef Scoring own
        place_state(&state, &self.model, first)
        starts = {
            "row": &state.tally.row - first,
            "lag_rows": &state.tally.lag_rows - first,
            "square_root": &state.tally.square_root - first,
            "square_root_rows": &state.tally.square_root_rows - first,
            "weight": &state.tally.weight - first,
            "loglik": &state.tally.loglik - first,
            "status": &state.tally.status - first,
            "culprit": &state.tally.culprit - first,
            "mean": state.mean - first,
            "cov": state.cov - first,
            "obs_cov": state.obs_cov - first,
            "lags": state.lags - first,
        }
        if self.method.estimator == SCORING:
            place_scoring(&own, &self.model, state.extra)
            starts |= {
                "buffered": &own.tally.buffered - first,
                "prior_weight": &own.tally.prior_weight - first,
                "weights": &own.tally.weights - first,
                "squared_weights": &own.tally.squared_weights - first,
                "prior_cov": own.prior_cov - first,
                "score": own.score - first,
                "information": own.information - first,
                "mean_slopes": own.mean_slopes - first,
                "cov_slopes": own.cov_slopes - first,
                "start": own.start - first,
                "buffer": own.buffer - first,
            }
        edges = [*starts.values(), self.record_size]
        return {name: slice(edges[i], edges[i + 1]) for i, name in enumerate(starts)}

    def filter(
        self, double[:, ::1] records, const double[:, :, ::1] y, const double[:, :, ::1] exog,
        dict paths, index first, index stop, cancelled=None, const double[:, :, ::1] frozen=None,
        tuple sums=None,
    ):
        """Take the records from `first` to `stop` past their rows of y, filling in the paths.

        `frozen` has, for each series, the root of a constant Ω that replaces the discounts.
        `sums` has the arrays of `Sums` in records.pxd, which are added to without a lock.
        """
        cdef Workspace space = Workspace(self, cancelled)
        cdef Rows rows = make_rows(y, exog, paths)
        cdef Model model = self.model
        cdef Status status = OK
        cdef index step = stop - first if frozen is None else 1
        cdef Sums totals
        if sums is not None:
            truth, quantiles, errors, scores = sums
            totals = Sums(start_of(truth), start_of(quantiles), start_of(errors), start_of(scores))
            rows.sums = &totals
        with nogil:
            while first < stop and status == OK:
                if frozen is not None:
                    model.frozen_root = Timed(&frozen[first, 0, 0], 0)
                status = engine.filter_series(
                    &model, &self.method, &records[0, 0], records.shape[1], &space.work, &rows,
                    first, first + step,
                )
                first += step
        space.raise_if_interrupted(status)

    def simulate(
        self, const double[:, ::1] records, const double[:, :, ::1] exog, double[:, :, :, ::1] y,
        double[:, :, :, ::1] states, bit_generator, cancelled=None,
        const double[:, :, ::1] frozen=None,
    ):
        """Fill y (records, paths, rows, p), and the states unless None, with draws."""
        cdef Workspace space = Workspace(self, cancelled)
        cdef double[::1] spare = np.empty(records.shape[1])
        cdef void* generator = PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
        cdef Timed exogs = timed(exog)
        cdef Model model = self.model
        cdef Status status = OK
        cdef State state
        cdef index series, path
        place_state(&state, &model, &spare[0])
        with bit_generator.lock, nogil:
            for series in range(y.shape[0]):
                if frozen is not None:
                    model.frozen_root = Timed(&frozen[series, 0, 0], 0)
                for path in range(y.shape[1]):
                    if status != OK:
                        break
                    memcpy(&spare[0], &records[series, 0], records.shape[1] * sizeof(double))
                    engine.simulate_path(
                        &status, &model, &state, &space.work, exogs.data + series * exogs.stride,
                        y.shape[2], &y[series, path, 0, 0],
                        NULL if states is None else &states[series, path, 0, 0], generator,
                    )
        space.raise_if_interrupted(status)

    def smooth(
        self, double[:, ::1] means, double[:, :, ::1] roots, index first_row, cancelled=None
    ):
        """Turn one series' filtered means and roots, from `first_row` on, into smoothed ones."""
        cdef Workspace space = Workspace(self, cancelled)
        cdef Status status
        with nogil:
            status = engine.smooth_backward(
                &self.model, &space.work, &means[0, 0], &roots[0, 0, 0], first_row, means.shape[0]
            )
        space.raise_if_interrupted(status)

    def discount_roots(self, const double[:, :, ::1] roots, const int64_t[::1] rows):
        """The root of what the discounts add to Ω at each row, from the root of the P before it."""
        cdef Workspace space = Workspace(self)
        cdef double[:, :, ::1] out = np.empty_like(roots)
        cdef index i
        for i in range(roots.shape[0]):
            with nogil:
                engine.discount_root(
                    &out[i, 0, 0], &roots[i, 0, 0], &self.model, rows[i], &space.work
                )
            PyErr_CheckSignals()
        return out.base

    def intervene(self, double[::1] record, double discount, const double[::1] shift):
        """m += shift and P /= discount."""
        cdef State state
        place_state(&state, &self.model, &record[0])
        engine.intervene(&self.model, &self.method, &state, discount, &shift[0])


def triangular_roots(const double[:, :, ::1] covs):
    """An upper triangular U with U'U = C, for each positive semi-definite C."""
    cdef double[:, :, ::1] out = np.empty_like(covs)
    cdef index i
    with nogil:
        for i in range(covs.shape[0]):
            engine.cholesky(&out[i, 0, 0], &covs[i, 0, 0], covs.shape[1])
    return out.base

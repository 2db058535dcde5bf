"""The driver of `auto`'s ensemble, and the constants of _core/ensemble/job.pxd."""

cimport dlmcov._core.ensemble.job as core
cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY
from libc.string cimport memset

from dlmcov._core.base.records cimport *
from dlmcov._core.ensemble.finish cimport finish_moments
from dlmcov._kernels cimport Workspace

import numpy as np

from dlmcov._base.errors import NumericalError
from dlmcov._core.dispatch import AUTO

cnp.import_array()

DLM, HOLT_WINTERS = core.DLM, core.HOLT_WINTERS
LEVEL, SLOPE, DRIFT, CYCLE = core.LEVEL, core.SLOPE, core.DRIFT, core.CYCLE
WAITING, MISSING, DIFFUSE, ORDINARY = core.WAITING, core.MISSING, core.DIFFUSE, core.ORDINARY
NOISE, PERSISTENCE, DEVIANCE, PENDING = core.NOISE, core.PERSISTENCE, core.DEVIANCE, core.PENDING
RECENT_SCALE, LASTING_SCALE = core.RECENT_SCALE, core.LASTING_SCALE
FIRST_STATIC, N_SETTINGS, N_SCORES = core.FIRST_STATIC, core.N_SETTINGS, core.N_SCORES
N_HW_SETTINGS = core.N_HW_SETTINGS
REAL_LINE, NONNEGATIVE, COUNTS = core.REAL_LINE, core.NONNEGATIVE, core.COUNTS
HURDLE_SUPPORT, LARGEST_COUNT = core.HURDLE_SUPPORT, core.LARGEST_COUNT
N_HURDLES, N_BLENDS, N_WINNER_TERMS = core.N_HURDLES, core.N_BLENDS, core.N_WINNER_TERMS
HURDLE_STATE_SIZE = core.HURDLE_STATE_SIZE
PARTS = {
    "trend": core.PART_TREND, "cycle": core.PART_CYCLE, "regression": core.PART_REGRESSION,
    "season": core.PART_SEASON,
}

cdef const core.EnsembleEngine* engine = <const core.EnsembleEngine*>PyCapsule_GetPointer(
    AUTO, "dlmcov.ensemble"
)


def holt_winters_sizes(tuple n_positions, index n_exog):
    """The numbers that a Holt-Winters candidate holds for all its series, and for each."""
    cdef index m[2]
    m[0], m[1] = n_positions
    return core.shared_size(m, n_exog), core.record_size(m, n_exog)


cdef void add_families(core.Job* job, tuple families, tuple states) except *:
    """A family is its kind, whether it is for logarithms, and its settings."""
    cdef core.Family* family
    cdef const double[:, ::1] settings
    for kind, is_log, settings in families[: core.MAX_FAMILIES]:
        family = &job.families[job.n_families]
        family.kind, family.is_log, family.settings = kind, is_log, &settings[0, 0]
        family.n_candidates, family.n_settings = settings.shape[0], settings.shape[1]
        if states is not None:
            cov, records = states[job.n_families]
            family.cov, family.records = address(cov), address(records)
        job.n_families += 1


def tape_size(tuple families, index d, index n_rows):
    """The doubles that keep the DLMs' gains for so many rows."""
    cdef core.Job job
    memset(&job, 0, sizeof(core.Job))
    job.d, job.tape_rows = d, n_rows
    add_families(&job, families, None)
    return engine.tape_size(&job)


cdef double* address(cnp.ndarray array) except? NULL:
    if array is None:
        return NULL
    if not cnp.PyArray_ISCARRAY(array) or cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE:
        raise ValueError("the ensemble's arrays must be contiguous, writable doubles")
    return <double*>cnp.PyArray_DATA(array)


cdef class Sink:
    """The arrays of a `ForecastMoments` of the core, which it adds to a job."""

    cdef core.ForecastMoments* moments
    cdef cnp.ndarray weights, means, scales, deviations, parts, profiles, trends, loadings

    cdef void attach(
        self, core.Job* job, index n_origins, index h, bint parts, bint joint
    ) except *:
        cdef index place, n = job.n_series
        self.weights = np.zeros((n, n_origins, core.N_WEIGHTS))
        self.means, self.scales = np.zeros((n, n_origins, h)), np.zeros((n, n_origins, h))
        self.deviations = np.zeros((n, n_origins, h))
        if parts:
            self.parts = np.zeros((n, n_origins, core.N_PARTS))
        if joint:
            self.profiles, self.trends = np.zeros((n, n_origins, h)), np.zeros((n, n_origins, h))
        if joint and job.n_exog:
            self.loadings = np.zeros((n, n_origins, job.n_exog * h))
        self.moments = &job.requests[job.n_requests]
        self.moments[0] = core.ForecastMoments(
            n_origins, h, address(self.weights), address(self.means), address(self.scales),
            address(self.deviations), address(self.parts), address(self.profiles),
            address(self.trends), address(self.loadings),
        )
        for place in range(n * n_origins):
            self.moments.weights[core.N_WEIGHTS * place + core.HIGHEST] = -INFINITY
        job.n_requests += 1

    cdef tuple finish(self, const core.Job* job, const double[::1] widenings, double required):
        """Return the fields of the `ForecastMoments` of ensemble/moments.py."""
        cdef cnp.ndarray unresolved = np.zeros((job.n_series, self.moments.n_origins), bool)
        if not finish_moments(
            self.moments, <unsigned char*>cnp.PyArray_DATA(unresolved), job, &widenings[0],
            widenings.shape[0], required,
        ):
            raise NumericalError(
                "the forecasts' variances break down: the regressors are nearly a combination of "
                "each other. Drop one"
            )
        return (
            self.means, self.scales, unresolved, self.weights[:, :, core.SUPPORT], None, self.parts,
            self.profiles, self.loadings,
        )


def run_ensemble(
    core.Rules rules, const double[:, :, ::1] rates, const double[::1] widenings, double required,
    tuple families, index n_exog, tuple n_positions, const double[:, ::1] y,
    const int64_t[::1] stops, const int64_t[::1] kinds, const double[:, ::1] design,
    const int64_t[:, ::1] positions, const double[:, ::1] directions, index n_errors,
    cnp.ndarray histories, bint resumes, tuple states, list requests, list tape, cancelled,
):
    """Run a `Job`, and return what `Sink.finish` does for each request.

    The rules come as a dict, and a tape as its memory, its rows and whether to write it. The
    histories are overwritten, and so are the families' states if there are any.
    """
    cdef core.Job job
    cdef Sink sink
    memset(&job, 0, sizeof(core.Job))
    job.rules, job.n_rates, job.rates = rules, rates.shape[1], <const core.Rates*>&rates[0, 0, 0]
    job.d, job.n_exog, job.design = design.shape[1], n_exog, &design[0, 0]
    job.n_series, job.n_rows, job.n_errors = y.shape[1], y.shape[0], n_errors
    job.stops, job.directions, job.resumes = &stops[0], &directions[0, 0], resumes
    job.histories = <core.History*>address(histories)
    if job.n_rows > 0:
        job.y, job.kinds = &y[0, 0], &kinds[0]
    if positions is not None:
        job.positions, job.n_positions = &positions[0, 0], n_positions
    add_families(&job, families, states)
    if tape is not None:
        job.tape, job.tape_rows, job.writes_tape = address(tape[0]), tape[1], tape[2]
    sinks = []
    for n_origins, horizon, parts, joint in requests[:2]:
        sink = Sink()
        sink.attach(&job, n_origins, horizon, parts, joint)
        sinks.append(sink)
    cdef Workspace space = Workspace(engine.scratch_size(&job), cancelled)
    with nogil:
        engine.run(&job, &space.scratch)
    space.raise_if_interrupted()
    return [sink.finish(&job, widenings, required) for sink in sinks]


def run_hurdles(
    double temper, double fading, double prior_odds, const double[::1] blends,
    const double[:, ::1] settings, const double[:, ::1] y, const double[:, ::1] means,
    const double[:, ::1] scales, double[:, ::1] states, double[:, :, ::1] winners, cancelled,
):
    """Run a `HurdleJob`, which overwrites the states and the winners."""
    cdef core.HurdleJob job = core.HurdleJob(
        temper, fading, prior_odds, &settings[0, 0], &blends[0], y.shape[0], y.shape[1],
        winners.shape[1], NULL, NULL, NULL, &states[0, 0], &winners[0, 0, 0],
    )
    if job.n_rows > 0:
        job.y, job.means, job.scales = &y[0, 0], &means[0, 0], &scales[0, 0]
    cdef Workspace space = Workspace(0, cancelled)
    with nogil:
        engine.run_hurdles(&job, &space.scratch)
    space.raise_if_interrupted()

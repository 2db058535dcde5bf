"""The driver of `auto`'s ensemble, and the constants of _core/ensemble/job.pxd."""

cimport dlmcov._core.ensemble.job as core
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.string cimport memset

from dlmcov._core.base.records cimport *
from dlmcov._kernels cimport Workspace

from dlmcov._core.dispatch import AUTO

LEVEL, SLOPE, DRIFT, CYCLE = core.LEVEL, core.SLOPE, core.DRIFT, core.CYCLE
WAITING, MISSING, DIFFUSE, ORDINARY = core.WAITING, core.MISSING, core.DIFFUSE, core.ORDINARY
NOISE, PERSISTENCE, DEVIANCE, PENDING = core.NOISE, core.PERSISTENCE, core.DEVIANCE, core.PENDING
RECENT_SCALE, LASTING_SCALE = core.RECENT_SCALE, core.LASTING_SCALE
FIRST_STATIC, N_SETTINGS, N_SCORES = core.FIRST_STATIC, core.N_SETTINGS, core.N_SCORES
PARTS = {
    "trend": core.PART_TREND, "cycle": core.PART_CYCLE, "regression": core.PART_REGRESSION,
    "season": core.PART_SEASON,
}

cdef const core.EnsembleEngine* engine = <const core.EnsembleEngine*>PyCapsule_GetPointer(
    AUTO, "dlmcov.ensemble"
)


def run_ensemble(
    core.Rules rules, const double[:, ::1] settings, index n_exog, const double[:, ::1] y,
    const int64_t[::1] stops, const int64_t[::1] kinds, const double[:, ::1] design,
    const double[:, ::1] directions, index n_errors, bint resumes, double[:, :, ::1] cov,
    double[:, :, ::1] records, list requests, cancelled,
):
    """Run a `Job`. `cov` and `records` are overwritten, unless they are None.

    The rules come as a dict, and each request as the arrays of a `ForecastMoments`.
    """
    cdef double[:, :, ::1] weights, means, variances, parts
    cdef core.ForecastMoments* request
    cdef core.Job job
    cdef Status status
    memset(&job, 0, sizeof(core.Job))
    job.n_candidates, job.d, job.n_exog = settings.shape[0], design.shape[1], n_exog
    job.n_series, job.n_rows, job.n_errors = y.shape[1], y.shape[0], n_errors
    job.settings, job.stops, job.design = &settings[0, 0], &stops[0], &design[0, 0]
    job.rules, job.directions = rules, &directions[0, 0]
    if job.n_rows > 0:
        job.y, job.kinds = &y[0, 0], &kinds[0]
    if cov is not None:
        job.resumes, job.cov, job.records = resumes, &cov[0, 0, 0], &records[0, 0, 0]
    for weights, means, variances, parts in requests[:2]:
        request = &job.requests[job.n_requests]
        request.n_origins, request.horizon = means.shape[1], means.shape[2]
        request.weights, request.means = &weights[0, 0, 0], &means[0, 0, 0]
        request.variances = &variances[0, 0, 0]
        if parts is not None:
            request.parts = &parts[0, 0, 0]
        job.n_requests += 1
    cdef Workspace space = Workspace(engine.scratch_size(&job), cancelled)
    with nogil:
        status = engine.run(&job, &space.scratch)
    space.raise_if_interrupted(status)

"""The drivers of the default prior: the first rows' moments, and the pilot pass over them."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN
from libc.string cimport memset

from dlmcov._core.base.fields cimport State, place_state
from dlmcov._core.base.records cimport *
from dlmcov._core.interface cimport Engine
from dlmcov._core.passes.start cimport Prior, judge_errors, measure_column, set_all, write_prior
from dlmcov._kernels cimport Kernel, Workspace, general_engine, strided_vectors

cnp.import_array()

cdef const Engine* engine = general_engine()


cdef cnp.ndarray zeros(int n_axes, index first, index second=0, index third=0):
    cdef cnp.npy_intp[3] sides = [first, second, third]
    return cnp.PyArray_ZEROS(n_axes, sides, cnp.NPY_DOUBLE, 0)


def measure_window(const double[:, :, ::1] values):
    """Return `measure_column` of each column as (B, 4, p), and whether all are ordinary.

    Those are of a size whose square a double holds, and they move.
    """
    cdef index member, i, n_rows = values.shape[1], p = values.shape[2]
    cdef double[:, :, ::1] found = zeros(3, values.shape[0], 4, p)
    cdef bint is_ordinary = True
    for member in range(values.shape[0]):
        for i in range(p):
            measure_column(&found[member, 0, i], &values[member, 0, i], n_rows, p)
            is_ordinary &= 1e-145 <= found[member, 1, i] <= 1e145 and found[member, 3, i] > 0
    return found.base, is_ordinary


def starts_plainly(const double[:, :, ::1] values):
    """Whether no value is missing, and each column's third differs from its first."""
    cdef index member, i, size = values.shape[0] * values.shape[1] * values.shape[2]
    if values.shape[1] < 3 or engine.has_gap(&values[0, 0, 0], size):
        return False
    for member in range(values.shape[0]):
        for i in range(values.shape[2]):
            if values[member, 2, i] == values[member, 0, i]:
                return False
    return True


def are_positive(const double[::1] values):
    """Whether all are positive and finite."""
    cdef index i
    for i in range(values.shape[0]):
        if not 0 < values[i] < INFINITY:
            return False
    return True


def variances_for_effects(const double[:, ::1] effects, const double[:, ::1] squared_loadings):
    """Return the least variance at which each state moves some series by its effect, (B, d)."""
    cdef index member, i, j, d = squared_loadings.shape[1]
    cdef cnp.ndarray found = zeros(2, effects.shape[0], d)
    cdef double* out = <double*>found.data
    for member in range(effects.shape[0]):
        set_all(out, INFINITY, d)
        for i in range(effects.shape[1]):
            for j in range(d):
                out[j] = min(out[j], effects[member, i] / squared_loadings[i, j])
        out += d
    return found


cdef Strided from_series(Strided array, index series) noexcept nogil:
    return Strided(at(array, series, 0), array.row_stride, array.series_stride)


def run_pilot(
    Kernel kernel, const double[:, ::1] means, const double[:, :, ::1] covs,
    const double[:, :, ::1] obs_covs, bint diffuse, bint restarts, const double[:, :, ::1] y,
    const double[:, :, ::1] exog, const double[:, :, ::1] obs_scale_root,
    const int64_t[:, ::1] first, const int64_t[:, ::1] stop,
):
    """Filter with Σ held at S_0, and judge each series by its rows from `first` to `stop`.

    Return the mean of e² / Q, kept between 1e-8 and 1, and the largest Q. Each is (B, p).
    """
    cdef const Model* model = &kernel.model
    cdef index i, k, t, entry, length, count, member = 0, n_rows = 0, n = y.shape[0], p = y.shape[2]
    for k in range(n):
        for i in range(p):
            n_rows = max(n_rows, min(<index>stop[k, i], y.shape[1]))
    cdef State state
    cdef index size = place_state(&state, model, NULL)
    cdef index width = MAX_LANES if kernel.route == "simd" else 1, entries = width * n_rows * p
    cdef Workspace space = kernel.workspace(None), buffer = Workspace(width * size + 3 * entries)
    cdef double* records = buffer.scratch.memory
    cdef double* errors = records + width * size
    cdef double* variances = errors + entries
    cdef double* vague = variances + entries
    cdef cnp.ndarray shares = zeros(2, n, p), widest = zeros(2, n, p)
    cdef double* share = <double*>shares.data
    cdef double* largest = <double*>widest.data
    cdef Strided values = strided_vectors(y), regressors = strided_vectors(exog)
    cdef Strided roots = strided_vectors(obs_scale_root)
    cdef Prior prior = kernel.arrays.prior_for(n, means, covs, obs_covs)
    cdef Status status = OK
    cdef Rows rows
    prior.diffuse, prior.restarts = diffuse, restarts
    memset(&rows, 0, sizeof(Rows))
    rows.n_rows, rows.paths[PATH_ERROR] = n_rows, errors
    rows.paths[PATH_FORECAST_VAR], rows.paths[PATH_VAGUE] = variances, vague
    with nogil:
        set_all(share, 1, n * p)
        while member < n and n_rows > 0 and status == OK:
            count = min(width, n - member)
            set_all(records, 0, width * size)
            set_all(errors, NAN, entries)  # A series may fail.
            for k in range(count):
                place_state(&state, model, records + k * size)
                write_prior(&state, model, &prior, member + k)
            rows.y, rows.exog = from_series(values, member), from_series(regressors, member)
            rows.obs_scale_root = from_series(roots, member)
            status = engine.filter_series(
                model, &kernel.method, &rows, records, size, 0, count, &space.scratch
            )
            for k in range(count):
                for i in range(p):
                    t = first[member, i]
                    entry = (k * n_rows + t) * p + i
                    length = min(<index>stop[member, i], n_rows) - t
                    judge_errors(
                        share + member * p + i, largest + member * p + i, errors + entry,
                        variances + entry, vague + entry, length, p,
                    )
                member += 1
    space.raise_if_interrupted()
    return shares, widest

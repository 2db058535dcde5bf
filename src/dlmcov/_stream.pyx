"""The quick way through one row: no Python objects but the array that holds the results."""

cimport numpy as cnp
from libc.math cimport INFINITY, isfinite, isinf, isnan
from libc.string cimport memcpy, memset

from dlmcov._core.records cimport (
    OK,
    PATH_DOF,
    PATH_ERROR,
    PATH_FORECAST_COV,
    PATH_FORECAST_MEAN,
    PATH_LOG_DENSITY,
    PATH_STD_ERROR,
    SCORING,
    Rows,
    Status,
    Tally,
    index,
)
from dlmcov._kernels cimport Kernel, Workspace, get_engine

import numpy as np

cnp.import_array()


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
    """Updates one record in place. The caller lets in one thread at a time."""

    cdef Kernel kernel
    cdef Workspace space
    cdef double[::1] record
    cdef double[::1] backup
    cdef double row_limit

    def __init__(self, Kernel kernel, double[::1] record):
        self.kernel = kernel
        self.space = Workspace(kernel)
        self.record = record
        self.backup = np.empty(record.shape[0])
        self.row_limit = INFINITY if kernel.system.n_rows is None else kernel.system.n_rows

    cdef Status advance(self, const Rows* rows) noexcept nogil:
        return get_engine().filter_series(
            &self.kernel.model, &self.kernel.method, &self.record[0], 0, &self.space.work,
            rows, 0, 1,
        )

    def update(self, y, exog):
        """Return [log density, dof, f, e, z, Q] as one array.

        Return None, with nothing changed, if the input needs converting or anything is wrong.
        """
        cdef index i, p = self.kernel.model.n_series, n_exog = self.kernel.model.n_exog
        cdef size_t n_bytes = self.record.shape[0] * sizeof(double)
        cdef Tally* tally = <Tally*>&self.record[0]
        cdef cnp.npy_intp size = 2 + p * (3 + p)
        cdef Status status
        cdef Rows rows
        memset(&rows, 0, sizeof(Rows))
        rows.n_rows = 1
        rows.y = plain_vector(y, p)
        rows.exog = plain_vector(exog, n_exog)
        if rows.y == NULL or tally.row >= self.row_limit:
            return None
        if (rows.exog == NULL) if n_exog else (exog is not None):
            return None
        for i in range(p):
            if isinf(rows.y[i]) or (self.kernel.model.conjugate and isnan(rows.y[i])):
                return None
        for i in range(n_exog):
            if not isfinite(rows.exog[i]):
                return None

        results = cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)
        cdef double* out = <double*>cnp.PyArray_DATA(results)
        rows.paths[PATH_LOG_DENSITY] = out
        rows.paths[PATH_DOF] = out + 1
        rows.paths[PATH_FORECAST_MEAN] = out + 2
        rows.paths[PATH_ERROR] = out + 2 + p
        rows.paths[PATH_STD_ERROR] = out + 2 + 2 * p
        rows.paths[PATH_FORECAST_COV] = out + 2 + 3 * p
        out[1] = INFINITY  # the lanes, which are Gaussian, do not write it
        memcpy(&self.backup[0], tally, n_bytes)
        if p + self.kernel.model.d > 20 or self.kernel.method.estimator == SCORING:
            with nogil:
                status = self.advance(&rows)
        else:  # over sooner than the GIL could change hands
            status = self.advance(&rows)
        if status == OK and tally.status == OK:
            return results
        memcpy(tally, &self.backup[0], n_bytes)
        self.space.raise_if_interrupted(status)
        return None

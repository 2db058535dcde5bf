"""An example of filtering and sampling through dlmcov's Cython interface."""

from dlmcov cimport cython_api as dlm

import numpy as np


def run(
    const double[:, ::1] y, const double[:, ::1] design, const double[:, ::1] transition,
    const double[:, ::1] evolution_cov, const double[:, ::1] normals,
):
    """Filter y from the prior (0, I, I, 1); then draw the states, given the final Σ.

    Return that Σ, the standardised errors and the draw.
    """
    cdef Py_ssize_t t, n_rows = y.shape[0], p = design.shape[0], d = design.shape[1]
    shapes = [np.shape(y), np.shape(transition), np.shape(evolution_cov), np.shape(normals)]
    if shapes != [(n_rows, p), (d, d), (d, d), (n_rows + 1, d)]:
        raise ValueError(f"the shapes {shapes} do not fit {p} series and {d} states")
    cdef double[::1] state = np.empty(dlm.state_size(p, d))
    cdef double[::1] work = np.empty(dlm.workspace_size(p, d, n_rows))
    cdef double[::1] mean = np.zeros(d)
    cdef double[:, ::1] cov = np.eye(d), obs_cov = np.eye(p)
    cdef double[:, ::1] errors = np.empty((n_rows, p)), draw = np.empty((n_rows + 1, d))

    check(dlm.init_state(p, d, &state[0], &mean[0], &cov[0, 0], &obs_cov[0, 0], 1))
    with nogil:
        for t in range(n_rows):
            check(dlm.filter_step(
                p, d, &state[0], &y[t, 0], &design[0, 0], &transition[0, 0], &evolution_cov[0, 0],
                1, dlm.DLMCOV_SPECTRAL, 1, NULL, NULL, &errors[t, 0], &work[0],
            ))
        check(dlm.read_state(p, d, &state[0], NULL, NULL, &obs_cov[0, 0], NULL))
        check(dlm.init_state(p, d, &state[0], &mean[0], &cov[0, 0], &obs_cov[0, 0], 1))
        check(dlm.ffbs_draw(
            p, d, n_rows, &state[0], &y[0, 0], &design[0, 0], &transition[0, 0],
            &evolution_cov[0, 0], &normals[0, 0], &draw[0, 0], &work[0],
        ))
    return obs_cov.base, errors.base, draw.base


cdef int check(int status) except -1 nogil:
    if status != dlm.DLMCOV_OK:
        with gil:
            raise RuntimeError(f"dlmcov returned the status {status}")
    return 0

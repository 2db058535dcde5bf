"""Drivers that go over one series again and again: Gibbs sweeps and likelihood gradients.

Their systems have no lags; those come as regressors.
"""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from dlmcov._core.layout cimport frame_size, place_state
from dlmcov._core.records cimport OK, Chain, Model, Rows, State, Status, Timed, index
from dlmcov._kernels cimport Kernel, Workspace, address, get_engine, start_of

import numpy as np


cdef class Replay:
    """A series and the record of its prior. After a failure, `record` tells the cause."""

    cdef Kernel kernel
    cdef Model model
    cdef Workspace space
    cdef State state
    cdef Rows rows
    cdef const double[::1] start
    cdef double[:, :, ::1] evolutions  # Ω and its root, if they replace the model's
    cdef object data
    cdef readonly object record

    def __init__(
        self, Kernel kernel, const double[::1] start, const double[:, :, ::1] y,
        const double[:, :, ::1] exog, cancelled=None,
    ):
        cdef double[::1] record = np.array(start)
        self.kernel = kernel
        self.model = kernel.model
        self.space = Workspace(kernel, cancelled)
        self.start = start
        self.data = y, exog
        self.record = record.base
        place_state(&self.state, &self.model, &record[0])
        memset(&self.rows, 0, sizeof(Rows))
        self.rows.n_rows = y.shape[1]
        self.rows.y = address(y)
        self.rows.exog = address(exog)
        self.evolutions = np.zeros((2, self.model.d, self.model.d))

    def set_evolution(self, const double[:, ::1] evolution):
        """Use this constant Ω in place of the model's."""
        self.evolutions[0, :, :] = evolution
        get_engine().cholesky(&self.evolutions[1, 0, 0], &evolution[0, 0], self.model.d)
        self.model.evolution = Timed(&self.evolutions[0, 0, 0], 0)
        self.model.evolution_root = Timed(&self.evolutions[1, 0, 0], 0)


cdef class Likelihood(Replay):
    cdef double[::1] tape

    def __init__(self, *args):
        super().__init__(*args)
        self.tape = np.empty(self.rows.n_rows * frame_size(self.model.p, self.model.d))

    def evaluate(
        self, const double[:, ::1] obs_cov, double[:, ::1] obs_gradient,
        double[:, ::1] evolution_gradient,
    ):
        """The log-likelihood, or -inf if the filter fails; the gradients are filled in."""
        cdef Status status
        with nogil:
            memcpy(self.state.tally, &self.start[0], self.start.shape[0] * sizeof(double))
            memcpy(self.state.obs_cov, &obs_cov[0, 0], self.model.p * self.model.p * sizeof(double))
            status = get_engine().loglik_gradient(
                &self.model, &self.kernel.method, &self.state, &self.space.work, &self.rows,
                &self.tape[0], &obs_gradient[0, 0], &evolution_gradient[0, 0],
            )
        self.space.raise_if_interrupted(status)
        return self.state.tally.loglik if status == OK else -np.inf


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
        self.chain.start = &self.start[0]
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
                status = get_engine().gibbs_sweep(
                    &self.model, &self.kernel.method, &self.state, &self.space.work, &self.rows,
                    &self.chain, generator,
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

# What the drivers share. This file is private; cython_api.pxd is the public interface.

from dlmcov._core.base.fields cimport State
from dlmcov._core.base.records cimport *
from dlmcov._core.interface cimport Engine
from dlmcov._core.passes.start cimport Prior


cdef const Engine* general_engine() noexcept nogil
cdef Strided strided_matrices(const double[:, :, :, ::1] stack) noexcept
cdef Strided strided_vectors(const double[:, :, ::1] stack) noexcept
cdef const int64_t* start_of_integers(const int64_t[::1] values) noexcept
cdef Rows make_rows(
    index n_rows, const double[:, :, ::1] y, const double[:, :, ::1] exog,
    const double[:, :, ::1] obs_scale_root, dict paths,
) except *
cdef const void* lanes_of(str route) noexcept
cdef double* aligned(double* start) noexcept nogil


cdef class Workspace:
    cdef Scratch scratch
    cdef double* end
    cdef object memory, cancelled, interruption
    cdef int raise_if_interrupted(self) except -1


cdef class CoreModel:
    cdef Model model
    cdef const double[:, :, :, ::1] design, transition, evolution, evolution_root, frozen_root
    cdef const double[:, :, :, ::1] noise, control
    cdef const double[:, :, ::1] discounts, intercept
    cdef const int64_t[::1] discount_spans, owners, regressors, stationary, blocks, pairs
    cdef double[:, ::1] rates
    cdef dict known_fields
    cdef CoreModel original  # which holds the other arrays, if this is a copy
    cdef bint is_selection(self)
    cdef Model model_for(self, str structure)
    cdef Prior prior_for(
        self, index n, const double[:, ::1] means, const double[:, :, ::1] covs,
        const double[:, :, ::1] obs_covs,
    ) except *


cdef class Kernel:
    cdef CoreModel arrays
    cdef Model model
    cdef Method method
    cdef bint allows_lanes
    cdef readonly str route
    cdef Workspace workspace(self, cancelled, const void* widest=*)
    cdef str route_for(self, index n_batch)


cdef class RepeatedPass:
    cdef Kernel kernel
    cdef Model model
    cdef Method method
    cdef Workspace space
    cdef Rows rows
    cdef Batch group
    cdef const double[:, :, ::1] y, exog, obs_scale_root
    cdef const double[:, ::1] starts
    cdef list buffers
    cdef readonly object records
    cdef open(self, index count, cancelled)
    cdef double* take(self, index size) except NULL
    cdef double* take_copies(self, const double* values, index size, index count) except NULL
    cdef State rewind(self, index place, index member) noexcept nogil

from dlmcov._core.interface cimport Engine
from dlmcov._core.records cimport Method, Model, Status, Work, index


cdef class Kernel:
    cdef Model model
    cdef Method method
    cdef readonly object system
    cdef readonly index record_size


cdef class Workspace:
    cdef Work work
    cdef double[::1] memory
    cdef object cancelled
    cdef object interruption

    cdef int raise_if_interrupted(self, Status status) except -1


cdef const Engine* get_engine() noexcept nogil
cdef double* start_of(array) except NULL
cdef const double* address(const double[:, :, ::1] array) noexcept nogil

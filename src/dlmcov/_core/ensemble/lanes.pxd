"""Moving candidates between their tables and the lanes of vectors."""

from algebra cimport *


cdef inline void fetch(real* out, const double* first, index stride, index n) noexcept nogil:
    """Load the lanes from records that lie `stride` apart."""
    cdef double* records[WIDTH]
    cdef index lane
    for lane in range(WIDTH):
        records[lane] = <double*>first + lane * stride
    load(out, records, 0, n)


cdef inline void store(double* first, index stride, const real* x, index n) noexcept nogil:
    cdef double* records[WIDTH]
    cdef index lane
    for lane in range(WIDTH):
        records[lane] = first + lane * stride
    unload(records, x, 0, n)


cdef inline void broadcast(real* out, const double* x, index n) noexcept nogil:
    cdef index j
    for j in range(n):
        out[j] = splat(x[j])

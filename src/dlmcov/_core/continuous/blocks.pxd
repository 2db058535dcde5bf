"""One block of a model in continuous time, and the entries of the matrices that belong to it."""

from dlmcov._core.base.records cimport *


cdef struct TimedBlock:
    int kind
    index first
    index order
    index spacing
    BlockRates rates


cdef struct Square:
    # A d by d matrix whose entries lie `width` doubles apart, as those of one lane do.
    double* data
    index d
    index width


cdef inline TimedBlock block_at(const Continuous* model, index series, index k) noexcept nogil:
    cdef const int64_t* row = model.blocks + 3 * k
    cdef const BlockRates* rates = <const BlockRates*>at(model.rates, series, 0)
    return TimedBlock(row[0], row[1], row[2], model.spacing, rates[k])


cdef inline double* entry(
    Square matrix, const TimedBlock* rows, index i, const TimedBlock* columns, index j
) noexcept nogil:
    return matrix.data + matrix.width * (
        (rows.first + i * rows.spacing) * matrix.d + columns.first + j * columns.spacing
    )


cdef inline void put_symmetric(
    Square matrix, const TimedBlock* a, index i, const TimedBlock* b, index j, double value,
    bint adds,
) noexcept nogil:
    """Within one block, only the upper triangle is taken."""
    if a.first != b.first or i <= j:
        value += entry(matrix, a, i, b, j)[0] if adds else 0
        entry(matrix, a, i, b, j)[0] = entry(matrix, b, j, a, i)[0] = value


cdef inline double pair_weight(const TimedBlock* a, const TimedBlock* b) noexcept nogil:
    """The entries between two blocks stand twice in a symmetric matrix."""
    return 1 if a.first == b.first else 2

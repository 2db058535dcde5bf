"""A normal density over many variables, whose precision J has a variable band.

Its exponent is -(z'J z - 2 h'z + c) / 2. Row i of J begins at column first[i], and so does that of
its Cholesky factor L (George and Liu, 1981). Takahashi's recursion finds J⁻¹ on those same entries.
"""

from libc.math cimport NAN, log, sqrt

from dlmcov._core.base.records cimport *


cdef struct Skyline:
    index n
    const int64_t* first
    const int64_t* starts  # Entry (i, j) of the lower triangle is values[starts[i] + j].
    double* values  # J, then L, then J⁻¹
    double* mean  # h, then J⁻¹h
    double constant  # c
    double* scratch  # 3 n


cdef inline double* row_of(const Skyline* density, index i) noexcept nogil:
    return density.values + density.starts[i]


cdef inline double* entry_of(const Skyline* density, index i, index j) noexcept nogil:
    return row_of(density, max(i, j)) + min(i, j)


cdef inline double moment(const Skyline* density, index i, index j) noexcept nogil:
    """Return E z_i z_j, once J is inverted."""
    return entry_of(density, i, j)[0] + density.mean[i] * density.mean[j]


cdef inline double inner(const double* x, const double* y, index start, index stop) noexcept nogil:
    """Two sums run side by side, as each must wait for its last term."""
    cdef double even = 0, odd = 0
    while start + 1 < stop:
        even, odd = even + x[start] * y[start], odd + x[start + 1] * y[start + 1]
        start += 2
    return even + odd + (x[start] * y[start] if start < stop else 0)


cdef inline double integrate(Skyline* density) noexcept nogil:
    """Factor J, and find the mean. Return log |J| + c - h'J⁻¹h, or NaN if J is not positive.

    L's diagonal is stored as its reciprocals.
    """
    cdef double* mean = density.mean
    cdef double* row
    cdef const double* other
    cdef double pivot, total = density.constant, product = 1
    cdef index i, j, first
    for i in range(density.n):
        row, first = row_of(density, i), density.first[i]
        for j in range(first, i):
            other = row_of(density, j)
            row[j] = (row[j] - inner(row, other, max(first, density.first[j]), j)) * other[j]
        if not (pivot := row[i] - inner(row, row, first, i)) > 0:
            return NAN
        row[i], product = 1 / sqrt(pivot), product * pivot
        mean[i] = (mean[i] - inner(row, mean, first, i)) * row[i]
        total -= mean[i] * mean[i]
        if not 1e-100 < product < 1e100:
            total, product = total + log(product), 1
    for i in range(density.n - 1, -1, -1):
        row = row_of(density, i)
        mean[i] *= row[i]
        for j in range(density.first[i], i):
            mean[j] -= row[j] * mean[i]
    return total + log(product)


cdef inline void invert(Skyline* density) noexcept nogil:
    """Turn L into Z = J⁻¹, a column at a time from the last.

    With l the column of L below its pivot, over that pivot, the column of Z is -Z l, and
    Z_jj = 1 / L_jj² + l'Z l. Only the rows that reach column j take part.
    """
    cdef index* rows = <index*>density.scratch
    cdef double* column = density.scratch + density.n
    cdef double* product = column + density.n
    cdef const double* row
    cdef double total, own, reciprocal
    cdef index a, b, j, kept, count = 0
    for j in range(density.n - 1, -1, -1):
        reciprocal, kept = row_of(density, j)[j], 0
        for a in range(count):
            if density.first[rows[a]] <= j:
                rows[kept], column[kept] = rows[a], row_of(density, rows[a])[j] * reciprocal
                product[kept], kept = 0, kept + 1
        for a in range(kept):  # The rows fall, so entry (rows[a], rows[b]) is in row a if b > a.
            row, own = row_of(density, rows[a]), column[a]
            total = product[a] + row[rows[a]] * own
            for b in range(a + 1, kept):
                total += row[rows[b]] * column[b]
                product[b] += row[rows[b]] * own
            product[a] = total
        for a in range(kept):
            row_of(density, rows[a])[j] = -product[a]
        row_of(density, j)[j] = reciprocal * reciprocal + inner(column, product, 0, kept)
        rows[kept], count = j, kept + 1

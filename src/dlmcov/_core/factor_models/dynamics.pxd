"""The factors' own part of the E-step: their VAR, from its stationary distribution.

A *window* is the factors of successive months, the latest first.
"""

from dlmcov._core.factor_models.panel cimport *
from dlmcov._core.factor_models.skyline cimport Skyline, row_of


cdef inline void visit_windows(
    Skyline* density, const Panel* panel, double* matrix, index n_months, index start, index stop,
    bint takes_moments,
) noexcept nogil:
    """Go over the windows that end in the months from `start` to `stop`.

    Add the matrix to their part of J; or add their second moments to half of the matrix.
    """
    cdef index a, b, j, k, month, top, left, count, r = panel.r
    cdef double* row
    cdef double* entries
    for month in range(start, stop):
        for a in range(n_months):
            for j in range(r):
                top = panel.places[month - a] + j
                for b in range(a, n_months):
                    left, count = panel.places[month - b], j + 1 if a == b else r
                    row = row_of(density, top) + left
                    entries = matrix + ((a * r + j) * n_months + b) * r
                    if takes_moments:
                        for k in range(count):
                            entries[k] += row[k] + density.mean[top] * density.mean[left + k]
                    else:
                        for k in range(count):
                            row[k] += entries[k]


cdef inline void complete_moments(double* matrix, index n_months, index r) noexcept nogil:
    """Mirror what `visit_windows` wrote: the blocks above the diagonal, and its lower half."""
    cdef index i, j, size = n_months * r
    for i in range(size):
        for j in range(i + 1, size):
            if i // r == j // r:
                matrix[i * size + j] = matrix[j * size + i]
            else:
                matrix[j * size + i] = matrix[i * size + j]

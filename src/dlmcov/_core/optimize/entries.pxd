"""Free entries of F', G, c and B: setting them from a point, and their gradient."""

from libc.math cimport sin

from dlmcov._core.optimize.layout cimport *


cdef inline void set_entry(
    Trial trial, FreeEntry entry, const double* point, const Layout* layout
) noexcept nogil:
    cdef index layer, d = layout.d
    cdef double x = point[entry.source] if entry.power else sin(point[entry.source])
    cdef double value = entry.origin + entry.unit * (x if entry.power == 1 else x * x)
    if entry.matrix == DESIGN:
        for layer in range(trial.design_layers):
            trial.design[(layer * layout.p + entry.row) * d + entry.column] = value
    elif entry.matrix == TRANSITION:
        for layer in range(trial.transition_layers):
            trial.transition[(layer * d + entry.row) * d + entry.column] = value
    elif entry.matrix == INTERCEPT:
        trial.intercept[entry.row] = value
    else:
        trial.control[entry.row * layout.n_exog + entry.column] = value


cdef inline void add_entry_gradient(
    double* gradient, const double* transition_bar, const double* entry_bars, FreeEntry entry,
    const double* point, const Layout* layout,
) noexcept nogil:
    """`entry_bars` are those of smoothers/entry_adjoint.pxd."""
    cdef index p = layout.p, d = layout.d
    cdef double bar, x = point[entry.source]
    if entry.matrix == DESIGN:
        bar = entry_bars[entry.row * d + entry.column]
    elif entry.matrix == TRANSITION:
        bar = transition_bar[entry.row * d + entry.column]
    elif entry.matrix == INTERCEPT:
        bar = entry_bars[p * d + entry.row]
    else:
        bar = entry_bars[(p + 1) * d + entry.row * layout.n_exog + entry.column]
    gradient[entry.source] += bar * entry.unit * (
        1 if entry.power == 1 else 2 * x if entry.power == 2 else sin(2 * x)
    )

"""The monthly series' part of the E-step, in products of matrices that are linear in their number.

A series' errors at the rows that it has are a Markov chain. One that comes g rows after the last is
φ = ρ^g times that, plus a shock whose precision is ω / σ², with ω = (1 - ρ²) / (1 - φ²). So K is
tridiagonal. The first error is stationary, which is φ = 0.
"""

from libc.math cimport log, pow
from libc.string cimport memset

from dlmcov._core.base.lapack cimport gemm
from dlmcov._core.factor_models.panel cimport *
from dlmcov._core.factor_models.skyline cimport Skyline, inner, moment, row_of


cdef struct Monthly:
    Series series
    const int* gaps  # g, (n_rows, count): 0 at a series' first value, and -1 where it has none
    bint has_long_gaps
    # K or its slope, each (n_rows, count).
    double* diagonal
    double* near  # between a row and the one before
    double* far  # between a row and the one that is g > 1 before
    double* weighted  # K y
    double* plain_squares  # y'K y, (count,)
    # Scratch.
    double* of_series  # (count, r² + r)
    double* of_rows  # (n_rows, 2 r² + r)


cdef struct Link:
    # What an error adds to K: at its own row, between that and the last, and at the last.
    double own
    double between
    double last
    double log_weight


cdef inline Link link_over(index gap, double rho, bint as_slope) noexcept nogil:
    if gap == 1:
        return Link(0, -1, 2 * rho, 0) if as_slope else Link(1, -rho, rho * rho, 0)
    cdef double power = pow(rho, gap - 1) if gap else 0
    cdef double phi = power * rho, phi_slope = gap * power
    cdef double weight = (1 - rho * rho) / (1 - phi * phi)
    if not as_slope:
        return Link(weight, -weight * phi, weight * phi * phi, log(weight))
    cdef double slope = 2 * (weight * phi * phi_slope - rho) / (1 - phi * phi)
    return Link(
        slope, -slope * phi - weight * phi_slope, phi * (slope * phi + 2 * weight * phi_slope),
        slope / weight,
    )


cdef inline void find_precision(Monthly* own, const Panel* panel, bint as_slope) noexcept nogil:
    cdef Series series = own.series
    cdef index i, t, here, last, gap, p = series.count
    cdef Link link
    for i in range(p):
        own.plain_squares[i] = series.log_determinants[2 * i + as_slope] = 0
    for t in range(panel.n_rows):
        for i in range(p):
            here = t * p + i
            if (gap := own.gaps[here]) < 0:
                continue
            link, last = link_over(gap, series.coefficients[i], as_slope), here - gap * p
            own.diagonal[here] = link.own
            own.diagonal[last] += link.last
            (own.near if gap == 1 else own.far)[here] = link.between
            own.weighted[here] = link.own * series.y[here] + link.between * series.y[last]
            own.plain_squares[i] += own.weighted[here] * series.y[here]
            link.last = link.last * series.y[last] + link.between * series.y[here]
            own.weighted[last] += link.last
            own.plain_squares[i] += link.last * series.y[last]
            series.log_determinants[2 * i + as_slope] += link.log_weight


cdef inline void add_block(
    Skyline* density, const Panel* panel, index t, index gap, double scale, const double* block
) noexcept nogil:
    """Add a symmetric block to J, between the factors at row t and those `gap` rows before."""
    cdef index j, k, r = panel.r, top = panel.places[panel.lead + t]
    cdef double* row
    for j in range(r):
        row = row_of(density, top + j) + panel.places[panel.lead + t - gap]
        for k in range(r if gap else j + 1):
            row[k] += scale * block[j * r + k]


cdef inline void add_monthly(Skyline* density, Monthly* own, const Panel* panel) noexcept nogil:
    """J gains K ⊗ λλ' / σ² for each series, and h gains K y ⊗ λ / σ². K must have been found."""
    cdef Series series = own.series
    cdef index i, j, k, t, p = series.count, r = panel.r, n = panel.n_rows, size = r * r
    cdef double* outers = own.of_series
    cdef double* scaled = outers + p * size
    for i in range(p):
        density.constant += own.plain_squares[i] / series.variances[i]
        for j in range(r):
            scaled[i * r + j] = series.loadings[i * r + j] / series.variances[i]
            for k in range(r):
                outers[i * size + j * r + k] = scaled[i * r + j] * series.loadings[i * r + k]
    for k in range(1 + panel.has_autoregression):
        gemm(
            own.of_rows, size, 0, 1, own.near if k else own.diagonal, p, False, outers, size, False,
            n, p, size,
        )
        for t in range(k, n):
            add_block(density, panel, t, k, 1, own.of_rows + t * size)
    for k in range(n * p if own.has_long_gaps else 0):
        if own.gaps[k] > 1:
            add_block(density, panel, k // p, own.gaps[k], own.far[k], outers + k % p * size)
    gemm(own.of_rows, r, 0, 1, own.weighted, p, False, scaled, r, False, n, p, r)
    for t in range(n):
        for j in range(r):
            density.mean[panel.places[panel.lead + t] + j] += own.of_rows[t * r + j]


cdef inline void add_moments(
    double* out, const Skyline* density, const Panel* panel, index t, index gap, double scale
) noexcept nogil:
    """Add E f_t f_s' and its transpose, where s is `gap` rows before t."""
    cdef index j, k, r = panel.r
    cdef index top = panel.places[panel.lead + t], left = panel.places[panel.lead + t - gap]
    cdef double value
    for j in range(r):
        for k in range(r):
            value = scale * moment(density, top + j, left + k)
            out[j * r + k] += value
            out[k * r + j] += value


cdef inline void find_row_moments(
    Monthly* own, const Skyline* density, const Panel* panel
) noexcept nogil:
    """Each row of `of_rows` gets E f f', the moments with the row before, and E f."""
    cdef index j, t, r = panel.r, width = 2 * r * r + r
    cdef double* row
    memset(own.of_rows, 0, panel.n_rows * width * sizeof(double))
    for t in range(panel.n_rows):
        row = own.of_rows + t * width
        add_moments(row, density, panel, t, 0, 0.5)
        if t and panel.has_autoregression:
            add_moments(row + r * r, density, panel, t, 1, 1)
        for j in range(r):
            row[2 * r * r + j] = density.mean[panel.places[panel.lead + t] + j]


cdef inline void expect_squares(
    Monthly* own, const Skyline* density, const Panel* panel, bint as_slope
) noexcept nogil:
    """E e'K e = y'K y - 2 λ'b + λ'I λ, where b = E f'K y and I = E f'K f. The score is b - I λ."""
    cdef Series series = own.series
    cdef index i, j, k, p = series.count, r = panel.r, n = panel.n_rows, size = r * r
    cdef index width = 2 * size + r
    cdef double* informations = own.of_series if as_slope else series.informations
    cdef double* scores = own.of_series + p * size if as_slope else series.scores
    cdef const double* loadings
    cdef double total
    for k in range(1 + panel.has_autoregression):
        gemm(
            informations, size, k, 1, own.near if k else own.diagonal, p, True,
            own.of_rows + k * size, width, False, p, n, size,
        )
    for k in range(n * p if own.has_long_gaps else 0):
        if own.gaps[k] > 1:
            add_moments(
                informations + k % p * size, density, panel, k // p, own.gaps[k], own.far[k]
            )
    gemm(scores, r, 0, 1, own.weighted, p, True, own.of_rows + 2 * size, width, False, p, n, r)
    for i in range(p):
        loadings = series.loadings + i * r
        total = own.plain_squares[i] - inner(loadings, scores + i * r, 0, r)
        for j in range(r):
            scores[i * r + j] -= inner(informations + i * size + j * r, loadings, 0, r)
        series.squares[2 * i + as_slope] = total - inner(loadings, scores + i * r, 0, r)


cdef inline void expect_monthly(
    Monthly* own, const Skyline* density, const Panel* panel
) noexcept nogil:
    find_row_moments(own, density, panel)
    expect_squares(own, density, panel, False)
    if panel.has_autoregression:
        find_precision(own, panel, True)
        expect_squares(own, density, panel, True)

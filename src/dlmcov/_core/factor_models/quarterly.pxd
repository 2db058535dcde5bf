"""The quarterly series' part of the E-step.

A quarter's growth is Σ_k w_k (λ'f_(t-k) + e_(t-k)), with the weights 1, 2, 3, 2, 1 of Mariano and
Murasawa (2003). The monthly errors are variables beside the factors. The middle one belongs to no
other quarter, so the value determines it: e_(t-2) = (y - λ'g - the other errors' part) / 3, where
g = Σ_k w_k f_(t-k).
"""

from libc.math cimport log
from libc.string cimport memset

from dlmcov._core.factor_models.panel cimport *
from dlmcov._core.factor_models.skyline cimport Skyline, entry_of, moment

cdef enum:
    SPAN = 5  # months


cdef struct Quarterly:
    Series series
    const int64_t* places  # of each month's error among the variables, or -1; (months, count)
    const unsigned char* loads  # whether a series loads on a factor, (count, r)
    double* scratch  # 8 SPAN (r + 1)


cdef struct Form:
    # constant + Σ weights[i] z[places[i]]
    index count
    index* places
    double* weights
    double constant


cdef inline double weight_of(index lag) noexcept nogil:
    return min(lag + 1, SPAN - lag)


cdef inline Form empty_form(const Quarterly* own, const Panel* panel, index slot) noexcept nogil:
    cdef index size = SPAN * (panel.r + 1)
    cdef double* memory = own.scratch + 2 * slot * size
    return Form(0, <index*>memory, memory + size, 0)


cdef inline void add_term(Form* form, index place, double weight) noexcept nogil:
    form.places[form.count], form.weights[form.count] = place, weight
    form.count += 1


cdef inline void add_growth(
    Form* form, const Panel* panel, index middle, index factor, double scale
) noexcept nogil:
    """Add a multiple of one factor's g, for the quarter around this month."""
    cdef index lag
    for lag in range(SPAN):
        add_term(form, panel.places[middle + 2 - lag] + factor, scale * weight_of(lag))


cdef inline Form error_at(
    const Quarterly* own, const Panel* panel, index i, index month
) noexcept nogil:
    """Return series i's error. Successive months use different scratch."""
    cdef Form form = empty_form(own, panel, month % 2)
    cdef index k, p = own.series.count, r = panel.r
    if own.places[month * p + i] >= 0:
        add_term(&form, own.places[month * p + i], 1)
        return form
    form.constant = own.series.y[(month + 2 - panel.lead) * p + i] / 3
    for k in range(SPAN):
        if k != 2:
            add_term(&form, own.places[(month + 2 - k) * p + i], -weight_of(k) / 3)
    for k in range(r):
        if own.loads[i * r + k]:
            add_growth(&form, panel, month, k, -own.series.loadings[i * r + k] / 3)
    return form


cdef inline void add_product(Skyline* density, Form a, Form b, double scale) noexcept nogil:
    """Add scale a b to z'J z - 2 h'z + c."""
    cdef index i, j
    cdef double half
    density.constant += scale * a.constant * b.constant
    for j in range(b.count):
        density.mean[b.places[j]] -= 0.5 * scale * a.constant * b.weights[j]
    for i in range(a.count):
        half = 0.5 * scale * a.weights[i]
        density.mean[a.places[i]] -= half * b.constant
        for j in range(b.count):
            entry_of(density, a.places[i], b.places[j])[0] += (
                (1 + (a.places[i] == b.places[j])) * half * b.weights[j]
            )


cdef inline double expected_product(const Skyline* density, Form a, Form b) noexcept nogil:
    cdef double part, total = a.constant * b.constant
    cdef index i, j
    for j in range(b.count):
        total += a.constant * b.weights[j] * density.mean[b.places[j]]
    for i in range(a.count):
        part = b.constant * density.mean[a.places[i]]
        for j in range(b.count):
            part += b.weights[j] * moment(density, a.places[i], b.places[j])
        total += a.weights[i] * part
    return total


cdef inline void add_quarterly(Skyline* density, Quarterly* own, const Panel* panel) noexcept nogil:
    """K has -ρ beside its diagonal. On it K has 1 + ρ², or 1 at either end."""
    cdef Series series = own.series
    cdef index i, month, last = panel.lead + panel.n_rows - 1
    cdef Form error, before
    cdef double rho
    for i in range(series.count):
        rho = series.coefficients[i]
        series.log_determinants[2 * i] = log(1 - rho * rho)
        series.log_determinants[2 * i + 1] = -2 * rho / (1 - rho * rho)
        for month in range(last + 1):
            error = error_at(own, panel, i, month)
            add_product(
                density, error, error, (1 + (0 < month < last) * rho * rho) / series.variances[i]
            )
            if month:
                add_product(density, error, before, -2 * rho / series.variances[i])
            before = error


cdef inline void add_loading_scores(
    Quarterly* own, const Skyline* density, const Panel* panel, index i, index middle, Form error
) noexcept nogil:
    """Only the middle error depends on λ, with the slope -g / 3. So the score gains (K e) g / 3."""
    cdef index j, k, p = own.series.count, r = panel.r
    cdef double rho = own.series.coefficients[i], diagonal = 1 + rho * rho
    cdef double* information = own.series.informations + i * r * r
    cdef Form growth, other
    for j in range(r):
        if not own.loads[i * r + j]:
            continue
        growth, other = empty_form(own, panel, 2), empty_form(own, panel, 3)
        add_growth(&growth, panel, middle, j, 1.0 / 3)
        add_term(&other, own.places[(middle - 1) * p + i], -rho)
        add_term(&other, own.places[(middle + 1) * p + i], -rho)
        own.series.scores[i * r + j] += (
            diagonal * expected_product(density, growth, error)
            + expected_product(density, growth, other)
        )
        for k in range(j + 1):
            other.count = 0
            add_growth(&other, panel, middle, k, diagonal / 3)
            information[j * r + k] += expected_product(density, growth, other)
            information[k * r + j] = information[j * r + k]


cdef inline void expect_quarterly(
    Quarterly* own, const Skyline* density, const Panel* panel
) noexcept nogil:
    cdef Series series = own.series
    cdef index i, month, r = panel.r, last = panel.lead + panel.n_rows - 1
    cdef Form error, before
    cdef double rho, square, squares, inside, products
    memset(series.scores, 0, series.count * r * sizeof(double))
    memset(series.informations, 0, series.count * r * r * sizeof(double))
    for i in range(series.count):
        rho, squares, inside, products = series.coefficients[i], 0, 0, 0
        for month in range(last + 1):
            error = error_at(own, panel, i, month)
            square = expected_product(density, error, error)
            squares, inside = squares + square, inside + (0 < month < last) * square
            products += expected_product(density, error, before) if month else 0
            if error.count > 1:
                add_loading_scores(own, density, panel, i, month, error)
            before = error
        series.squares[2 * i] = squares + rho * (rho * inside - 2 * products)
        series.squares[2 * i + 1] = 2 * (rho * inside - products)

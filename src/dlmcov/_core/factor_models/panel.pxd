"""A dynamic factor model's data and parameters, and what its E-step finds.

A series is y_t = λ'f_t + e_t, where e_t = ρ e_(t-1) + a shock of variance σ². Its errors have the
precision K / σ², and K depends on ρ alone. Months count from `lead` before the first row.
"""

from dlmcov._core.base.records cimport *


cdef struct Series:
    # The monthly or the quarterly series, with a row of each array for each of them.
    index count
    const double* y  # (n_rows, count), with zeros for the gaps
    const double* loadings  # λ
    const double* coefficients  # ρ
    const double* variances  # σ²
    # The E-step's results. A slope is a derivative in ρ.
    double* scores  # σ² times the gradient in λ
    double* informations  # σ² times the complete data's information in λ, (r, r)
    double* squares  # E e'K e, and its slope
    double* log_determinants  # log |K|, and its slope


cdef struct Panel:
    index n_rows
    index lead
    index r  # factors
    const int64_t* places  # of each month's first factor among the variables
    bint has_autoregression

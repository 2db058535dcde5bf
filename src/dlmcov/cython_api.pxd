# The public Cython interface of dlmcov; docs/embedding.md is its manual.
#
# Matrices are row-major. No function allocates, raises or needs the GIL. Those that return an int
# return a status, and change nothing but the workspace unless it is DLMCOV_OK.

cdef enum:
    DLMCOV_OK = 0
    DLMCOV_BAD_ARGUMENT = -1
    DLMCOV_FORECAST_COV_SINGULAR = 2
    DLMCOV_OBS_COV_SINGULAR = 3
    DLMCOV_STATE_OVERFLOW = 4
    DLMCOV_FORECAST_OVERFLOW = 5
    DLMCOV_LAPACK_FAILED = 6

cdef enum:
    DLMCOV_KNOWN = 0
    DLMCOV_SPECTRAL = 1

# Sizes in doubles, or -1 for impossible dimensions. For filter_step alone, n_rows is 0.
cdef Py_ssize_t state_size(Py_ssize_t p, Py_ssize_t d) noexcept nogil
cdef Py_ssize_t workspace_size(Py_ssize_t p, Py_ssize_t d, Py_ssize_t n_rows) noexcept nogil

# Write the prior (m_0, P_0, S_0, n_0) into a state, or read (m, P, S) out; NULL skips an output.
cdef int init_state(
    Py_ssize_t p, Py_ssize_t d, double* state, const double* state_mean, const double* state_cov,
    const double* obs_cov, double weight,
) noexcept nogil
cdef int read_state(
    Py_ssize_t p, Py_ssize_t d, const double* state, double* state_mean, double* state_cov,
    double* obs_cov, double* loglik,
) noexcept nogil

# Take the state past the row y, where NaN is missing. A NULL transition is the identity and a NULL
# evolution_cov is zero; a discount below 1 takes the place of evolution_cov. NULL skips an output.
cdef int filter_step(
    Py_ssize_t p, Py_ssize_t d, double* state, const double* y, const double* design,
    const double* transition, const double* evolution_cov, double discount, int estimator,
    double obs_discount, double* forecast_mean, double* forecast_cov, double* std_error,
    double* workspace,
) noexcept nogil

# One joint draw of θ_0, ..., θ_T given the rows y (n_rows, p), with the state's (m, P) as prior and
# its S as Σ. `normals` holds standard normal variates; it and `draw` are (n_rows + 1, d).
cdef int ffbs_draw(
    Py_ssize_t p, Py_ssize_t d, Py_ssize_t n_rows, const double* state, const double* y,
    const double* design, const double* transition, const double* evolution_cov,
    const double* normals, double* draw, double* workspace,
) noexcept nogil

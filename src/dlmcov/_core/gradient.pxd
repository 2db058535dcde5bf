"""The log-likelihood's gradient in Σ and Ω, by running the filter's adjoint backwards.

A bar marks the derivative of the log-likelihood of the later rows. With Q = L L', write
H = L⁻¹F', K = L⁻¹F'R, w = L⁻¹e and c = K m̄. One step back is

    M = (w w' - I) / 2 + K P̄ K' - (c w' + w c') / 2         Σ̄ += L'⁻¹ M L⁻¹
    X = M H / 2 - K P̄ + w m̄' / 2                            R̄ = P̄ + H'X + X'H
    ā = m̄ + H'(w - c)                                       Ω̄ += R̄

and then m̄ = G'ā, P̄ = G'R̄ G with R̄ discounted as R was.
"""

from dlmcov._core.covariance_form cimport inflate
from dlmcov._core.dense cimport add_rows, add_scaled, apply, apply_transposed, copy, fill, transpose
from dlmcov._core.kalman cimport finish_row, kalman_step, whitening_matrix
from dlmcov._core.layout cimport frame_size
from dlmcov._core.products cimport (
    add_cross_product,
    multiply,
    multiply_transposed,
    product,
    sandwich,
)
from dlmcov._core.records cimport (
    INTERRUPTED,
    OK,
    Method,
    Model,
    Rows,
    State,
    Status,
    Work,
    at,
    index,
    interrupted,
    step_effort,
)
from dlmcov._core.simd cimport unrolled


cdef struct Frame:
    # What the way back needs of one row; the rows of missing entries are zero.
    double* whitener  # L⁻¹ times the matrix that picks the observed entries, (p, p)
    double* design  # H, (p, d)
    double* gain  # K, (p, d)
    double* error  # w, (p,)


cdef inline Frame frame_at(double* tape, index t, index p, index d) noexcept nogil:
    cdef double* start = tape + t * frame_size(p, d)
    return Frame(start, start + p * p, start + p * (p + d), start + p * (p + 2 * d))


cdef inline void step_back(
    Frame frame, double* mean_bar, double* cov_bar, double* obs_bar, Work* work, index p, index d
) noexcept nogil:
    """Turn (m̄, P̄) into (ā, R̄), and add to Σ̄."""
    cdef double* w = frame.error
    cdef double* c = work.white_error
    cdef double* pulled = work.cross  # K P̄
    cdef double* middle = work.observed_cov  # M
    cdef double* x = work.gain
    cdef index i, j
    apply(c, frame.gain, mean_bar, p, d)
    multiply(pulled, frame.gain, cov_bar, p, d, d, False)
    multiply_transposed(middle, pulled, frame.gain, p, d, p)
    for i in range(p):
        for j in range(p):  # the zero rows of H and of the whitener mask the surplus of I
            middle[i * p + j] += 0.5 * (w[i] * w[j] - (i == j) - c[i] * w[j] - w[i] * c[j])
    multiply(work.observed_root, middle, frame.whitener, p, p, p, False)
    add_cross_product(obs_bar, 1, frame.whitener, work.observed_root, p, p, p)

    multiply(x, middle, frame.design, p, p, d, False)
    for i in range(p):
        for j in range(d):
            x[i * d + j] = 0.5 * (x[i * d + j] + w[i] * mean_bar[j]) - pulled[i * d + j]
        c[i] = w[i] - c[i]
    add_cross_product(cov_bar, 1, frame.design, x, d, p, d)
    product(cov_bar, cov_bar, 1, x, True, frame.design, d, p, d, True)
    add_rows(mean_bar, 1, c, 1, frame.design, d, p, d)


cdef inline Status differentiate(
    const Model* model, const Method* method, State* state, Work* work, const Rows* rows,
    double* tape, double* obs_bar, double* evolution_bar, index p, index d,
) noexcept nogil:
    cdef index t, first_row = <index>state.tally.row
    cdef double* mean_bar = work.prior_mean
    cdef double* cov_bar = work.prior_cov
    cdef const double* transition
    cdef Status status
    cdef Frame frame
    for t in range(rows.n_rows):
        status = kalman_step(
            model, method, state, work, rows.y + t * p, rows.exog + t * model.n_exog, p, d
        )
        if status != OK:
            return status
        finish_row(method, state, work, d)
        frame = frame_at(tape, t, p, d)
        whitening_matrix(frame.whitener, work, p, d)
        multiply(frame.design, frame.whitener, work.design, p, p, d, False)
        copy(frame.gain, work.gain, p * d)
        copy(frame.error, work.white_error, p)

    fill(mean_bar, 0, d)
    fill(cov_bar, 0, d * d)
    fill(obs_bar, 0, p * p)
    fill(evolution_bar, 0, d * d)
    for t in range(rows.n_rows - 1, -1, -1):
        if interrupted(&work.watchdog, step_effort(p, d)):
            return INTERRUPTED
        step_back(frame_at(tape, t, p, d), mean_bar, cov_bar, obs_bar, work, p, d)
        add_scaled(evolution_bar, 1, cov_bar, d * d)
        inflate(cov_bar, model, d)
        transition = at(model.transition, first_row + t)
        if transition != NULL:
            copy(work.vector, mean_bar, d)
            apply_transposed(mean_bar, transition, work.vector, d, d)
            transpose(work.matrix, transition, d, d)
            sandwich(
                cov_bar, NULL, work.matrix, cov_bar, work.matrix + d * d, d, d,
                model.sparse_transition, work.matrix + 2 * d * d,
            )
    return OK


cdef inline unrolled differentiate_pair(
    Status* status, const Model* model, const Method* method, State* state, Work* work,
    const Rows* rows, double* tape, double* obs_bar, double* evolution_bar,
) noexcept nogil:
    status[0] = differentiate(model, method, state, work, rows, tape, obs_bar, evolution_bar, 2, 2)


cdef inline Status loglik_gradient(
    const Model* model, const Method* method, State* state, Work* work, const Rows* rows,
    double* tape, double* obs_bar, double* evolution_bar,
) noexcept nogil:
    """Filter the rows, leaving the log-likelihood in the state and its gradients in the bars."""
    cdef Status status = OK
    if model.p == 2 and model.d == 2:
        differentiate_pair(&status, model, method, state, work, rows, tape, obs_bar, evolution_bar)
        return status
    return differentiate(
        model, method, state, work, rows, tape, obs_bar, evolution_bar, model.p, model.d
    )

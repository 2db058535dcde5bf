"""The adjoint of the Kalman step, which gives the log-likelihood's gradient in Σ and Ω.

A bar marks the derivative of the log-likelihood of the later rows. With Q = L L', write
H = L⁻¹F', K = L⁻¹F'R, w = L⁻¹e and c = K m̄. One step back is

    M = (w w' - I) / 2 + K P̄ K' - (c w' + w c') / 2         Σ̄ += L'⁻¹ M L⁻¹
    X = M H / 2 - K P̄ + w m̄' / 2                            R̄ = P̄ + H'X + X'H
    ā = m̄ + H'(w - c)                                       Ω̄ += R̄

and then m̄ = G'ā, P̄ = G'R̄ G with R̄ discounted as R was. That is exact for the block rule,
where no drift is held across a gap.
"""

from dlmcov._core.step.condition cimport Frame
from dlmcov._core.step.discount cimport inflate_change
from dlmcov._core.step.work cimport *


cdef inline void condition_adjoint(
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
    product(pulled, NULL, 1, frame.gain, False, cov_bar, p, d, d, False)
    multiply_transposed(middle, pulled, frame.gain, p, d, p)
    for i in range(p):
        for j in range(p):  # the zero rows of H and of the whitener mask the surplus of I
            middle[i * p + j] += 0.5 * (w[i] * w[j] - (i == j) - c[i] * w[j] - w[i] * c[j])
    product(work.observed_root, NULL, 1, middle, False, frame.whitener, p, p, p, False)
    product(obs_bar, obs_bar, 1, frame.whitener, True, work.observed_root, p, p, p, True)

    product(x, NULL, 1, middle, False, frame.design, p, p, d, False)
    for i in range(p):
        for j in range(d):
            x[i * d + j] = 0.5 * (x[i * d + j] + w[i] * mean_bar[j]) - pulled[i * d + j]
        c[i] = w[i] - c[i]
    product(cov_bar, cov_bar, 1, frame.design, True, x, d, p, d, False)
    product(cov_bar, cov_bar, 1, x, True, frame.design, d, p, d, True)
    add_combination(mean_bar, mean_bar, c, frame.design, p, d)


cdef inline void predict_adjoint(
    Frame frame, const Matrices* now, double* mean_bar, double* cov_bar, double* evolution_bar,
    Work* work, index d,
) noexcept nogil:
    """Turn (ā, R̄) into the (m̄, P̄) of the row before, and add to Ω̄."""
    cdef index j
    add_scaled(evolution_bar, 1, cov_bar, d * d)
    work.has_drift = False
    for j in range(d):
        work.has_drift |= frame.scales[j] != 1
    work.drift.scales = frame.scales
    inflate_change(cov_bar, now, work, d)  # the block rule is its own adjoint
    if now.transition != NULL:
        copy(work.vector, mean_bar, d)
        add_combination(mean_bar, NULL, work.vector, now.transition, d, d)
        transpose(work.matrix, now.transition, d, d)
        sandwich(
            cov_bar, NULL, work.matrix, cov_bar, work.moved, d, d, now.model.sparse_transition,
            work.matrix + d * d,
        )

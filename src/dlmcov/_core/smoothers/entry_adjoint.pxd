"""The log-likelihood's gradient in the design, the intercept and the control, for one series.

In the terms of adjoint.pxd, let v = w - K m̄, and let (m, P) be the state after the row. Then

    F̄' += L'⁻¹ (v m' - K - (2 K P̄ - w m̄') P)          c̄ += ā          B̄ += ā x'

No term holds R, so a diffuse start costs no digits. The three bars follow each other in memory.
"""

from dlmcov._core.kalman.condition cimport Innovation
from dlmcov._core.kalman.matrices cimport *
from dlmcov._core.smoothers.adjoint cimport Adjoint


cdef inline void add_design_bar(
    real* bars, real* moments, Adjoint back, Innovation innovation, const real* cov, index n_rows,
    const double* obs_scale_root, index p, index d,
) noexcept nogil:
    """Add rows that share K and P. `moments` has their Σ v m', and is used up."""
    cdef index i
    add_scaled(moments, splat(-n_rows), innovation.gain, p * d)
    product(moments, moments, -2, back.gain_bar, False, cov, p, d, d, False)
    product(back.x, NULL, 1, innovation.whitener, True, moments, p, p, d, False)
    for i in range(p):  # The tape's whitener is L⁻¹ times the row's obs_scale_root.
        add_scaled(
            bars + i * d, splat(1 if obs_scale_root == NULL else 1 / obs_scale_root[i]),
            back.x + i * d, d,
        )


cdef inline void add_shift_bars(
    real* bars, const real* prior_bar, const double* inputs, const Model* model
) noexcept nogil:
    cdef index d = model.d
    cdef real* control_bar = bars + (model.p + 1) * d
    add_scaled(control_bar - d, splat(1), prior_bar, d)
    if model.control.data != NULL:
        product(
            control_bar, control_bar, 1, prior_bar, False, <const real*>inputs, d, 1, model.n_exog,
            False,
        )

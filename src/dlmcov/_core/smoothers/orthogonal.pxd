"""Smoothing and sampling by the square-root filter's own rotations, with no inverse.

After row t the state is m + U'η, where η is standard normal. The next step only rotates η and the
new noise, so that it splits η into three independent parts:

    η_t = A'w + B'η_(t+1) + Z'ξ

Here w is the next row's whitened innovation, and no row ever tells of the standard normal ξ. A, B
and Z are blocks of an orthogonal matrix, so going back magnifies no error, even in a state that
dies away without noise. The RTS step recovers η_(t+1) from the state, and there loses every digit.
"""

from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.rotations cimport qr_update_rows


cdef struct Orthogonal:
    double* mean  # of η; a conjugate model has one for each series
    double* root  # of its covariance
    double* scratch  # for three matrices


cdef inline void start_from_de_jong(
    Orthogonal back, const double* root, const double* r, index columns, index d
) noexcept nogil:
    """η has the mean U r and the covariance I - U N U', where N follows r."""
    cdef index k
    for k in range(columns):
        apply(back.mean + k * d, root, r + k * d, d, d)
    sandwich(
        back.root, NULL, root, r + columns * d, back.scratch, d, d, False, back.scratch + d * d
    )
    for k in range(d * d):
        back.root[k] = (k % (d + 1) == 0) - back.root[k]
    cholesky(back.root, back.root, d)


cdef inline void move_mean_back(
    Orthogonal back, const double* rotations, index columns, index d
) noexcept nogil:
    """`rotations` holds B, Z and each column's A'w."""
    cdef index k
    for k in range(columns):
        add_combination(
            back.scratch, rotations + (2 * d + k) * d, back.mean + k * d, rotations, d, d
        )
        copy(back.mean + k * d, back.scratch, d)


cdef inline void move_root_back(Orthogonal back, const double* rotations, index d) noexcept nogil:
    product(back.scratch, NULL, 1, back.root, False, rotations, d, d, d, False)
    copy(back.scratch + d * d, rotations + d * d, d * d)
    fill(back.root, 0, d * d)
    qr_update_rows(back.root, back.scratch, d)
    qr_update_rows(back.root, back.scratch + d * d, d)


cdef inline void find_rts_gain(
    double* gain, const double* root, const double* later_root, const double* rotations,
    double* scratch, index d,
) noexcept nogil:
    """J' = U_(t+1)⁻¹B U_t"""
    set_identity(scratch, d)
    whiten(scratch, later_root, d, d)
    product(scratch + d * d, NULL, 1, rotations, False, root, d, d, d, False)
    product(gain, NULL, 1, scratch, True, scratch + d * d, d, d, d, False)

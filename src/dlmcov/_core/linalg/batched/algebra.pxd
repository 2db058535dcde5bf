"""The primitives of linalg/single/algebra.pxd, with one series in each lane."""

from dlmcov._core.base.fields cimport *
from dlmcov._core.base.prelude cimport *
from dlmcov._core.linalg.batched.dense cimport (
    add_combination, add_scaled, apply, copy, dot, fill, load, multiply_transposed, product,
    rank_update, rescale, sandwich, scale_block, transpose, unload, weighted_squares,
)
from dlmcov._core.linalg.batched.gaps cimport (
    find_seen, restore_gaps, seen_block, seen_log_determinant, seen_rows
)
from dlmcov._core.linalg.batched.sqrtm cimport (
    LARGEST, in_range, paired_root_actions, polar_rotation, root_action
)
from dlmcov._core.linalg.batched.triangular cimport (
    back_solve, cholesky, column_squares, factor, factor_size, log_determinant, plain_factor, whiten
)

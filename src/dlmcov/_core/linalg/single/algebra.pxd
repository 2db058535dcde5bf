"""The primitives for one series, each with its formula where it is defined.

The build puts this folder or batched/ on Cython's path, so `algebra` is one or the other.
"""

from dlmcov._core.base.fields cimport *
from dlmcov._core.base.prelude cimport *
from dlmcov._core.linalg.single.dense cimport (
    add_scaled, apply, copy, dot, fill, load, rank_update, rescale, scale_block, unload,
    weighted_squares,
)
from dlmcov._core.linalg.single.gaps cimport (
    find_seen, restore_gaps, seen_block, seen_log_determinant, seen_rows
)
from dlmcov._core.linalg.single.products cimport (
    add_combination, multiply_transposed, product, sandwich
)
from dlmcov._core.linalg.single.sqrtm cimport paired_root_actions, polar_rotation, root_action
from dlmcov._core.linalg.single.transposes cimport transpose
from dlmcov._core.linalg.single.triangular cimport (
    LARGEST, back_solve, cholesky, column_squares, factor, factor_size, in_range, log_determinant,
    plain_factor, whiten,
)

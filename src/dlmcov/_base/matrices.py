"""Small operations on stacks of covariance matrices."""

import numpy as np

from dlmcov._base.pages import writable_copy
from dlmcov._base.types import Array


def diagonals(matrices: Array) -> Array:
    return matrices.diagonal(0, -2, -1)


def deviations(covs: Array) -> Array:
    return np.sqrt(np.maximum(diagonals(covs), 0))


def diagonal_matrices(entries: Array) -> Array:
    *lead, n = entries.shape
    flat = np.zeros((*lead, n * n))
    flat[..., :: n + 1] = entries
    return flat.reshape(*lead, n, n)


def outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., :, None] * vectors[..., None, :]


def ratio(top: Array, bottom: Array) -> Array:
    """The quotient of sizes, and zero where the divisor is."""
    return top / np.where(bottom > 0, bottom, np.inf)


def correlation(covs: Array) -> Array:
    """Correlation matrices; a series without variance is uncorrelated with the rest."""
    scales = outer(deviations(covs))
    ratios = np.divide(covs, scales, out=np.zeros(covs.shape), where=scales != 0)
    return np.where(np.eye(covs.shape[-1], dtype=bool) & ~np.isnan(covs), 1.0, ratios.clip(-1, 1))


def squared(roots: Array) -> Array:
    """U'U, exactly symmetric."""
    covs = roots.mT @ roots
    return (covs + covs.mT) / 2


def read_only(array: Array) -> Array:
    """A contiguous copy that cannot be written to."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def shared(array: Array) -> Array:
    """A read-only view, for a result that would otherwise be a copy."""
    return np.broadcast_to(array, array.shape)


def unshared(array: Array) -> Array:
    """What results share is held once, read-only. A user who looks gets a copy."""
    return array if array.flags.writeable else writable_copy(array)

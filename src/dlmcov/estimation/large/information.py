"""An approximation to the information of the free covariances, which costs O(p³) to invert.

For a block X, let J be the sum of D or of N̄ over the n rows. Take the basis B in which B'J B = n I
and B⁻¹X B'⁻¹ is diagonal. There entry (i, j) has about the information n c_ij / (1 + δ_ij), where
c_ij sums the products of two autocorrelations of the smoothing errors over all lags.

The information along any direction is minus half the derivative of J, so one more pass gives each
c_ii. For slowly moving levels 1 / c_ij is linear in the mean of the two eigenvalues, so a line is
fitted to those.
"""

from typing import NamedTuple

import numpy as np

from dlmcov._base.matrices import diagonal_matrices, diagonals, outer
from dlmcov._base.types import Array
from dlmcov.estimation.large.scores import Point, ScorePass


def _metric_root(information: Array, n_rows: int) -> Array:
    """Return the lower root of J / n. A variable of which the data say nothing gets the unit 1."""
    sizes = diagonals(information)
    regular = information + diagonal_matrices(np.where(sizes > 0, 1e-12 * sizes, 1))
    return np.asarray(np.linalg.cholesky(regular / n_rows), float)


class Basis(NamedTuple):
    """Of one part, whose factor is ``axes diag(sqrt(values)) rotation``."""

    axes: Array  # B
    values: Array
    rotation: Array

    @classmethod
    def of(cls, factor: Array, information: Array, n_rows: int) -> "Basis":
        root = _metric_root(information, n_rows)
        left, singular_values, rotation = np.linalg.svd(root.mT @ factor)
        return cls(np.linalg.solve(root.mT, left), singular_values**2, rotation)


class Line(NamedTuple):
    """1 / (n c_ii) against the eigenvalue, for each block of a part. Each is ``(blocks, 1)``."""

    intercept: Array
    slope: Array
    least: Array

    @classmethod
    def through(cls, values: Array, inverses: Array) -> "Line":
        """Fit by least squares of the relative errors."""
        weights = inverses**-2 / (inverses**-2).sum(axis=1, keepdims=True)
        x, y = ((weights * each).sum(axis=1, keepdims=True) for each in (values, inverses))
        moments = [(weights * (values - x) * z).sum(1, keepdims=True) for z in (inverses, values)]
        slope = moments[0] / (moments[1] + 1e-4 * x * x + 1e-300)
        return cls(y - slope * x, slope, inverses.min(axis=1, keepdims=True) / 3)

    def information(self, values: Array) -> Array:
        """Return each n c_ij."""
        inverses = np.maximum(self.intercept + self.slope * values, self.least)
        return 2 / (inverses[:, :, None] + inverses[:, None, :])


class Lags(NamedTuple):
    """What the extra passes found, each along n J⁻¹ of one part."""

    lines: list[Line]
    gram: Array  # the information between those directions, (parts, parts)

    @classmethod
    def at(cls, score: ScorePass, point: Point) -> "Lags":
        n_rows, covs, informations = score.n_rows, point.covs, point.scored.informations
        bases = [Basis.of(*pair, n_rows) for pair in zip(point.factors, informations, strict=True)]
        directions, step = [basis.axes @ basis.axes.mT for basis in bases], 1e-4 / n_rows
        lines, gram = [], np.zeros((len(covs), len(covs)))
        for k, (axes, values, _) in enumerate(bases):
            near = score([*covs[:k], covs[k] + step * directions[k], *covs[k + 1 :]]).informations
            falls = [(a - b) / step for a, b in zip(informations, near, strict=True)]
            gram[k] = [np.vdot(*pair) for pair in zip(directions, falls, strict=True)]
            sums = (falls[k] @ axes * axes).sum(axis=1)
            lines.append(Line.through(values, 1 / np.where(sums > 1e-6 * n_rows, sums, n_rows)))
        return cls(lines, (gram + gram.T) / 2)

    @property
    def is_confounded(self) -> bool:
        """Whether some mixture of the directions leaves the likelihood as it is."""
        scales = np.sqrt(self.gram.diagonal().clip(1e-300))
        return bool(np.linalg.eigvalsh(self.gram / outer(scales))[0] < 1e-3)

"""Limited-memory BFGS on square factors A of the free covariances X = A A'.

A singular covariance is an ordinary point among those. The first guess of the Hessian is made anew
at each step, from the information, so the search needs few steps and no particular units.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from dlmcov._base.matrices import diagonals, outer
from dlmcov._base.types import Array
from dlmcov.estimation.large.information import Basis, Lags
from dlmcov.estimation.large.scores import Point, ScorePass, joined
from dlmcov.estimation.lbfgs import Pairs, backtrack

_MEMORY = 100  # pairs of a step and the change of the gradient
_FAR = 15  # of log-likelihood left to gain, beyond which those pairs mislead
_PATIENCE = 20  # steps without a gain


class _Preconditioner:
    """In its `Basis`, entry (i, j) of a factor has the curvature n c_ij (w_i + w_j) + |score_i|.

    The last term is the length of the score's row, which is what holds an eigenvalue w at zero.
    """

    def __init__(self, point: Point, lags: Lags, n_rows: int) -> None:
        self.point, self.bases, self.scores, self.curvatures = point, [], [], []
        self.informations = []
        for factor, line, score, total in zip(
            point.factors, lags.lines, *point.scored[1:3], strict=True
        ):
            self.bases.append(basis := Basis.of(factor, total, n_rows))
            self.scores.append(score := basis.axes.mT @ score @ basis.axes)
            self.informations.append(information := line.information(basis.values))
            curvature = information * (basis.values[:, :, None] + basis.values[:, None, :])
            self.curvatures.append(curvature + np.linalg.norm(score, axis=2, keepdims=True) + 1e-3)

    def __call__(self, gradient: Array) -> Array:
        parts = zip(self.point.split(gradient), self.bases, self.curvatures, strict=True)
        return joined(
            [
                basis.axes @ (basis.axes.mT @ part @ basis.rotation.mT / curvature) @ basis.rotation
                for part, basis, curvature in parts
            ]
        )

    def off_saddle(self, tolerance: float) -> list[Array] | None:
        """The factors after a step of Fisher scoring in the directions in which X should grow.

        A factor's gradient cannot tell of those where X is zero. None if there is little to gain.
        """
        factors, gain = [], 0.0
        parts = self.point.factors, self.bases, self.scores, self.informations
        for factor, basis, score, information in zip(*parts, strict=True):
            scales = diagonals(information) ** -0.25
            values, vectors = np.linalg.eigh(score * outer(scales))
            gain = max(gain, values.max().clip(0) ** 2 / 4)
            growth = basis.axes * scales[:, None, :] @ vectors * np.sqrt(values.clip(0))[:, None, :]
            rows = np.concatenate([factor, growth], axis=2).mT
            factors.append(np.asarray(np.linalg.qr(rows, mode="r")).mT)
        return factors if gain > 100 * tolerance else None


def _line_search(score: ScorePass, point: Point, step: Array) -> tuple[Point, Array] | None:
    def trial(step: Array) -> tuple[float, Array, Point]:
        moves = zip(point.factors, point.split(step), strict=True)
        found = Point.at(score, [factor + move for factor, move in moves])
        return found.scored.loglik, found.gradient, found

    value = point.scored.loglik
    return backtrack(trial, value, point.gradient, step, 1e-13 * abs(value))


def search(
    score: ScorePass, point: Point, max_iter: int, tick: Callable[[], None]
) -> tuple[Point, bool]:
    """Return the last point, and whether it is a maximum. ``tick`` is called at each step.

    With k parameters, a maximum has less than (k / 10⁶)² left to gain.
    """
    pairs = Pairs(_MEMORY)
    tolerance = (score.space.size / 1e6) ** 2 + 1e-14 * abs(point.scored.loglik)
    values = deque([-np.inf], maxlen=_PATIENCE)
    for count in range(max_iter):
        if count & (count - 1) == 0 and count != 1:  # The lags change less and less.
            lags = Lags.at(score, point)
        first, gradient = _Preconditioner(point, lags, score.n_rows), point.gradient
        if gradient @ first(gradient) > 2 * _FAR:
            pairs.clear()
        direction = pairs.direction(gradient, first)
        if gradient @ direction < 2 * tolerance:
            factors = first.off_saddle(tolerance)
            beyond = Point.at(score, factors) if factors else point
            if not beyond.scored.loglik > point.scored.loglik + tolerance:
                return point, True
            point = beyond
            pairs.clear()
        elif found := _line_search(score, point, direction):
            point, step = found
            pairs.add(step, gradient - point.gradient)
        elif pairs:
            pairs.clear()
        else:
            break
        tick()
        values.append(point.scored.loglik)
        if not values[-1] > values[0] + tolerance / 100:  # Only rounding is left, at no maximum.
            break
    return point, False

"""How the candidates of `auto` score their errors, and learn their scales from them."""

import numpy as np

from dlmcov._base.types import Array
from dlmcov.ensemble.candidates import Rules

DOF = 5
SCORE_BLOCK = 8


def _count(discount: float, n: int) -> float:
    """The discounted count of so many errors, and at least 1."""
    return float(np.sum(discount ** np.arange(max(n, 1))))


class Scores:
    """Those of a family's candidates, side by side."""

    def __init__(self, rules: Rules, lasting_discount: float, shares: tuple[Array, Array]) -> None:
        """``shares`` are the recent scale's: at first, and once the lasting one is mature."""
        self.rules, self.shares, n = rules, shares, len(shares[0])
        self.discounts = rules.recent_discount, lasting_discount
        self.deviance, self.scales = np.zeros(n), np.zeros((2, n))
        self.moves, self.n_errors, self.n_moves = np.ones((2, 1)), 0, 0

    def blend(self, scales: Array, n_earlier: int) -> Array:
        maturity = (1 - self.discounts[1] ** max(n_earlier, 1)) ** 6
        share = self.shares[0] + maturity * (self.shares[1] - self.shares[0])
        return share * scales[0] + (1 - share) * scales[1]

    @property
    def forecast_scale(self) -> Array:
        return self.blend(self.scales * self.moves, self.n_moves)

    def learn(self, e: Array, q: Array, is_tie: bool, jacobian: float, most: int) -> Array:
        """Return the limit of e² / q. The scales count at most so many moves."""
        rules, square = self.rules, e**2 / q
        self.n_errors, self.n_moves = self.n_errors + 1, self.n_moves + (not is_tie)
        for row, discount in enumerate((rules.recent_discount, rules.lasting_discount)):
            self.moves[row] += ((not is_tie) - self.moves[row]) / _count(discount, self.n_errors)
        n = min(self.n_moves, most)
        scale = self.blend(self.scales, n - 1)
        limit = rules.outlier * (1 + 4 / _count(self.discounts[1], n - 1))
        has_moved = scale > 1e-250
        usual = np.where(has_moved, limit**2 * scale, square + 1e-250)
        scale = np.where(has_moved, scale, usual)
        dof = DOF if n > SCORE_BLOCK else 1 / (1 / max(n - 1, 1) + 1 / DOF)
        self.deviance += (dof + 1) * np.log1p((square / scale).clip(0, 1e8) / dof)
        self.deviance += 0 if is_tie else np.log(q * scale) + jacobian
        self.deviance *= rules.fading if self.n_errors % SCORE_BLOCK == 0 else 1
        counts = np.array([[_count(discount, n)] for discount in self.discounts])
        self.scales += (np.minimum(square, usual) - (not is_tie) * self.scales) / counts
        return usual

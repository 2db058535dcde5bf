"""The p-value of an outlier score δ = e'Q⁻¹e, where Q rests on an estimate of Σ.

μ δ / q is taken to be F(q, k) on q entries. ``_core/pvalues/hotelling.pxd`` derives μ and k.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, fdtri

from dlmcov._base.types import Array
from dlmcov._pvalues import find_hotelling, find_scores, find_tails
from dlmcov.filtering.method import Method, student
from dlmcov.models.system import System


@lru_cache(1024)
def _solve_clipped(dof: float, p: int, q: int, n: float, share: float, k: float) -> float:
    """Return μ under dof, where S takes c min(δ, ν + 2 q) of a row in place of δ.

    A row multiplies |S| by 1 + δ / n. Its mean logarithm must balance the fading, as it does for
    normal errors.
    """
    errors, grid = student(dof, p), (np.arange(200) + 0.5) / 200
    scores = errors.share * q * fdtri(q, 1 / (1 / k + 1 / dof), grid)
    wanted = np.log1p(q * fdtri(q, k, grid) / (share * n)).mean()
    shares = share * np.geomspace(0.1, 2, 60)
    taken = errors.gain * np.minimum(scores / shares[:, None], dof + 2 * q)
    return float(np.interp(-wanted, -np.log1p(taken / n).mean(axis=1), shares))


def _clipped_share(dof: float, p: int, q: Array, n: Array, share: Array, k: Array) -> Array:
    """The arguments are rounded to a hundredth of their size, so that solutions recur."""
    rounded = np.exp(np.log(np.nan_to_num([n, share, k], nan=1)).round(2))
    distinct, places = np.unique(np.c_[q, rounded.T], axis=0, return_inverse=True)
    solved = np.array([_solve_clipped(dof, p, int(q), *rest) for q, *rest in distinct.tolist()])
    return solved[places.ravel()] * share / rounded[1]


def outlier_scores(std_errors: Array) -> Array:
    """Return z'z and the number of values of each row of ``(n, p)``, above four rows of scratch."""
    find_scores(std_errors, table := np.empty((6, len(std_errors))))
    return table


class ScoreDistribution(NamedTuple):
    """What the distribution depends on, besides the row."""

    n_series: int
    method: Method = Method()
    is_damped: bool = False  # whether a fixed Ω keeps Q from following S in full
    is_conjugate: bool = False

    @classmethod
    def of(cls, system: System, method: Method) -> "ScoreDistribution":
        conjugate = system.integrates_obs_cov
        damped = method.rules.may_run_away and not (system.leans_on_obs_cov or conjugate)
        return cls(system.n_series, method, damped, conjugate)

    def p_values(self, table: Array, dofs: Array, weights: Array | None) -> Array:
        """``table`` is that of `outlier_scores`, and ``dofs`` has the forecasts'.

        ``weights`` has n after each row and the share of S in Q, if Σ is learnt.
        """
        method, is_full = self.method, self.method.obs_structure == "full"
        if method.rules.learns and weights is not None:
            kinds = is_full, self.is_damped, self.is_conjugate
            find_hotelling(dofs, weights, method.obs_discount, *kinds, table)
            share = table[4]
            if method.dof and is_full:
                n = table[3] * method.obs_discount
                share = _clipped_share(method.dof, self.n_series, table[1], n, share, table[5])
            table[0] *= share
        else:
            table[2] = dofs
        if find_tails(table, found := np.empty(len(dofs))):
            score, q, dof = table[:3, (left := found < 0)]
            heavy = fdtrc(q, np.where(dof < np.inf, dof, 1), score / q)
            found[left] = np.where(dof < np.inf, heavy, chdtrc(q, score))
        return found

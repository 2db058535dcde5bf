"""The distribution of an outlier score δ = e'Q⁻¹e, where Q rests on an estimate of Σ.

With S from n rows of equal weight, δ is Hotelling's T²: μ δ / q is F(q, k) on q entries, with
k = n - q + 1 and μ = k / n. In general δ is χ²(q) over the weighted residual variance of one series
on the r = q - 1 others. For weights w, let a solve Σ a w / (1 + a w) = r. That variance then has
the mean μ = r / a, and Satterthwaite's degrees of freedom k = r² / m - r, where
m = Σ (a w / (1 + a w))². Under a discount the sums are integrals with closed forms.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, fdtri

from dlmcov.filtering.method import Method, student
from dlmcov.models.system import System


def _effective_rows(n: Any, rate: Any) -> Any:
    """Return (Σ w)² / Σ w², for weights that add up to n and fade by ``rate`` a row."""
    return n * (2 - rate) / (2 - np.minimum(n * rate, 1))


def _full(q: Any, n: Any, rate: Any) -> tuple[Any, Any]:
    """Return μ and k for a full S."""
    equal = np.maximum(n - q + 1, 1)
    with np.errstate(all="ignore"):
        memory, fade = -1 / np.log1p(-rate), np.maximum(1 - n * rate, 0)
        r = np.minimum(q - 1, -memory * np.log(fade) * n / (n + 1))
        newest, growth = 1 / (memory * (1 - fade)), np.expm1(r / memory)
        a = growth / (newest * (1 - fade - fade * growth))
        new, old = (np.log1p(a * w) - a * w / (1 + a * w) for w in (newest, fade * newest))
        share, k = r / a, r * r / (memory * (new - old)) - r
    fades = n * rate > 1e-3
    share = np.where(q > 1, np.where(fades, share, np.minimum(equal / n, 1)), 1)
    return share, np.where(q > 1, np.where(fades, k, equal), _effective_rows(n, rate))


def _structured(q: Any, n: Any, rate: Any) -> tuple[Any, Any]:
    """Return the μ and k that give δ the first two moments of a sum of q squared Student-t's."""
    each = _effective_rows(n, rate)
    k = np.where(each > 4, 4 + (q + 2) * (each - 4) / 3, each)
    return np.where(each > 4, (each - 2) * k / (each * np.maximum(k - 2, 1)), 1), k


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


def _clipped_share(dof: float, p: int, q: Any, n: Any, share: Any, k: Any) -> Any:
    """The arguments are rounded to a hundredth of their size, so that solutions recur."""
    rounded = [np.exp(np.log(np.nan_to_num(x, nan=1)).round(2)) for x in (n, share, k)]
    solve = np.vectorize(partial(_solve_clipped, dof, p), [float])
    return solve(np.maximum(q, 1), *rounded) * share / rounded[1]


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

    def p_value(self, score: Any, q: Any, dof: Any, weight: Any, noise_share: Any) -> Any:
        """``dof`` is the forecast's, and ``weight`` is n after the row."""
        method = self.method
        if method.rules.learns:
            n = np.maximum(weight - 1, 0.5) / method.obs_discount
            n, rate = dof / method.obs_discount if self.is_conjugate else n, 1 - method.obs_discount
            moments = _full if method.obs_structure == "full" else _structured
            share, k = moments(q, n, rate)
            if method.dof and moments is _full:
                share = _clipped_share(method.dof, self.n_series, q, n * (1 - rate), share, k)
            if self.is_damped:
                # For a level whose noise is the share s of Q, d log Q / d log S is 2 s / (1 + s).
                # So Q varies as if the memory were longer, while the mean of δ stays as it is.
                response = 2 - 2 / (1 + np.clip(noise_share, 1e-6, 1))
                k = moments(q, n / response, response * rate)[1]
            score, dof = share * score, k if self.is_conjugate else 1 / (1 / k + 1 / dof)
        finite = np.isfinite(dof)
        heavy = fdtrc(q, np.where(finite, dof, 1), score / q)
        return np.where(finite, heavy, chdtrc(q, score))[()]

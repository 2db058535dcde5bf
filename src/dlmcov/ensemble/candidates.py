"""The candidates that `auto` averages; docs/forecasting.md states the method.

Each is a DLM for one series, with its variances relative to one unknown scale. The layout of their
settings and states is that of ``_core/ensemble/job.pxd``.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dlmcov._base.caching import cached_property
from dlmcov._base.matrices import read_only
from dlmcov._base.types import Array, Integers
from dlmcov._ensemble import CYCLE, FIRST_STATIC, LEVEL, N_SETTINGS

_LATTICE = 43  # Korobov's multiplier, for points that fill the cube evenly
_MAX_HARMONICS = 16  # of each period


class Rules(NamedTuple):
    """What all the candidates have in common."""

    fading: float  # of a candidate's log-likelihood, every 8 rows
    temper: float = 0.8  # no candidate is true, so the likelihood overstates the evidence
    recent_discount: float = 0.9  # the memories of the two estimates of the scale
    lasting_discount: float = 0.99
    outlier: float = 3.5  # deviations
    scale_dof: float = 50.0  # the most errors that a scale is worth
    forecast_dof: float = 8.0


@dataclass(frozen=True, eq=False)
class Ensemble:
    periods: tuple[float, ...]
    n_exog: int
    settings: Array  # (candidates, N_SETTINGS + 2 d)
    waves: Array  # for each seasonal state: its period, its harmonic, and 1 for a sine
    rules: Rules

    @property
    def n_states(self) -> int:
        return FIRST_STATIC + self.n_exog + len(self.waves)

    @property
    def regressors(self) -> slice:
        return slice(FIRST_STATIC, FIRST_STATIC + self.n_exog)

    @property
    def prior_variances(self) -> Array:
        """The diagonals of P_0, ``(candidates, d)``. They are zero for the diffuse states."""
        return self.settings[:, N_SETTINGS : N_SETTINGS + self.n_states]

    @property
    def evolution_variances(self) -> Array:
        return self.settings[:, N_SETTINGS + self.n_states :]

    def season(self, period: float) -> Integers:
        """The states of one period."""
        return self.regressors.stop + np.flatnonzero(self.waves[:, 0] == period)

    def design_at(self, rows: Integers) -> Array:
        """F' of each row, with zeros for the regressors."""
        design, (periods, harmonics, sines) = np.zeros((len(rows), self.n_states)), self.waves.T
        design[:, [LEVEL, CYCLE]] = 1
        turns = rows[:, None] % periods * harmonics / periods
        design[:, self.regressors.stop :] = np.cos(2 * np.pi * (turns - sines / 4))
        return design

    @cached_property
    def _widenings(self) -> Array:
        dofs = np.arange(int(self.rules.scale_dof) + 1).clip(1)
        return stdtrit(dofs, 0.95) / stdtrit(self.rules.forecast_dof, 0.95)

    def scales(self, variances: Array, n_errors: Integers) -> Array:
        """The scales of forecasts whose 90% intervals are Student's after so many errors."""
        return np.sqrt(variances) * self._widenings[np.minimum(n_errors, len(self._widenings) - 1)]


def _waves(periods: tuple[float, ...]) -> Array:
    """The first harmonics of each period that a shorter one does not have."""
    waves: list[tuple[float, int, int]] = []
    for period in periods:
        taken = {round(harmonic / shorter, 12) for shorter, harmonic, _ in waves}
        harmonics = range(1, min(int(period // 2), _MAX_HARMONICS + len(taken)) + 1)
        for j in [j for j in harmonics if round(j / period, 12) not in taken][:_MAX_HARMONICS]:
            waves += [(period, j, sine) for sine in range(1 if 2 * j == period else 2)]
    return np.array(waves, float).reshape(-1, 3)


def _log_uniform(u: Array, low: float, high: float, zeros: float = 0.0, huge: float = 0) -> Array:
    """Zero for a share of the candidates. The top tenth go on to ``huge``, for clean data."""
    shares, sizes = ([zeros, 0.9, 1], [low, high, huge]) if huge else ([zeros, 1], [low, high])
    return np.where(u < zeros, 0, np.exp(np.interp(u, shares, np.log(sizes))))


@lru_cache(16)
def ensemble_for(periods: tuple[float, ...], n_exog: int) -> Ensemble:
    n = 256 if len(periods) < 2 else 512
    steps = [pow(_LATTICE, j, n) for j in range(8 + 2 * len(periods))]
    u = iter((np.outer(steps, np.arange(n)) + 0.5) % n / n)
    waves, none = _waves(periods), np.zeros(n)
    memory = max(100, 4 * max(periods, default=0))  # The scores' memory is in rows.

    walk = np.minimum(1.4 * next(u), 1) ** 2 + 0.1 / memory
    damping = 1 - _log_uniform(next(u), 0.02, 0.8)
    slope = _log_uniform(next(u), 0.001, 3, zeros=0.5, huge=100)
    drift = _log_uniform(next(u), 0.005, 3, zeros=1 / 3, huge=1e4) * (1 + slope)
    cycle = _log_uniform(next(u), 0.1, 20, zeros=0.5)
    persistence = 1 - _log_uniform(next(u), 0.02, 0.7)
    recent_share, decay = 0.3 + 0.7 * next(u), 2.5 * next(u)
    priors = [none, slope, drift, cycle / (1 - persistence**2), *[none] * n_exog]
    evolutions = [walk, slope * (1 - damping**2), none, cycle, *[none] * n_exog]
    for period in periods:
        size = _log_uniform(next(u), 0.02, 100, zeros=0.3, huge=1e6)
        change = _log_uniform(next(u), 3e-6, 0.3) * (size > 0) * min(12 / period, 1) ** 2
        shares = waves[waves[:, 0] == period, 1:2] ** -decay
        priors += list(size * shares)
        evolutions += list(change * shares)

    settings = np.array([1.002 - walk, damping, persistence, recent_share, *priors, *evolutions]).T
    # Those with the fewest states come first, so that whole vectors can leave the others out.
    last_state = (np.arange(len(priors)) * (np.transpose(priors) > 0)).max(axis=1)
    order = np.argsort(last_state.clip(FIRST_STATIC - 1), kind="stable")
    rules = Rules(1 - 8 / memory)
    return Ensemble(periods, n_exog, read_only(settings[order]), read_only(waves), rules)

"""The candidates that `auto` averages; docs/method.md states the method.

Each is a model for one series, with its variances relative to one unknown scale. The layout of
their settings and states is that of ``_core/ensemble/job.pxd``.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dlmcov import _ensemble as core
from dlmcov._base.caching import cached_property
from dlmcov._base.types import Array, Integers

_MATURITY_POWER = 6  # of the lasting scale's count over its limit; half way takes some 750 errors
_SETTLED_COUNT = 12_000  # errors, after which a discounted count no longer changes


class Rules(NamedTuple):
    """What all the candidates have in common."""

    fading: float  # of a candidate's log-likelihood, every 8 rows
    temper: float = 0.8  # no candidate is true, so the likelihood overstates the evidence
    recent_discount: float = 0.9  # the memories of the two estimates of the scale
    lasting_discount: float = 0.997
    outlier: float = 3.5  # deviations
    scale_dof: float = 100.0  # the most errors that a scale is worth
    forecast_dof: float = 8.0
    holt_winters_temper: float = 0.1  # one-step errors say less of these candidates' far forecasts
    holt_winters_discount: float = 0.99  # of their lasting scale; their first errors are large
    ties: bool = True  # whether a repeated value is told from a move
    pools_deviations: bool = True  # and not variances, which a few wide candidates would rule


class Support(NamedTuple):
    """Each is REAL_LINE, NONNEGATIVE or COUNTS."""

    allowed: int  # the narrowest that a series' past may give it
    required: int  # the widest that its values may need


UNBOUNDED = Support(core.REAL_LINE, core.REAL_LINE)


class Family(NamedTuple):
    kind: int  # DLM or HOLT_WINTERS
    is_log: bool  # whether it models the logarithms, for as long as a series is positive
    settings: Array  # a row for each candidate


@dataclass(frozen=True, eq=False)
class Ensemble:
    periods: tuple[float, ...]
    n_exog: int
    n_holidays: int  # regressors that follow the user's, and whose priors are proper
    families: tuple[Family, ...]  # The first is of DLMs for the values themselves.
    waves: Array  # for each seasonal state: its period, its harmonic, and 1 for a sine
    position_periods: tuple[float, ...]  # the one or two of the Holt-Winters candidates, if any
    support: Support
    rules: Rules

    @property
    def settings(self) -> Array:
        return self.families[0].settings

    @property
    def n_candidates(self) -> int:
        return sum(len(family.settings) for family in self.families)

    @cached_property
    def n_regressors(self) -> int:
        return self.n_exog + self.n_holidays

    @cached_property
    def n_states(self) -> int:
        return core.FIRST_STATIC + self.n_regressors + len(self.waves)

    @property
    def regressors(self) -> slice:
        return slice(core.FIRST_STATIC, core.FIRST_STATIC + self.n_exog)

    @property
    def holidays(self) -> slice:
        return slice(self.regressors.stop, self.regressors.stop + self.n_holidays)

    @property
    def prior_variances(self) -> Array:
        """The diagonals of P_0, ``(candidates, d)``. They are zero for the diffuse states."""
        return self.settings[:, core.N_SETTINGS : core.N_SETTINGS + self.n_states]

    @property
    def evolution_variances(self) -> Array:
        return self.settings[:, core.N_SETTINGS + self.n_states : -1]

    @property
    def n_positions(self) -> tuple[int, int]:
        first, second, *_ = *map(round, self.position_periods), 1, 1
        return first, second

    @property
    def n_peak_positions(self) -> int:
        return round(max(self.position_periods, default=0))

    def state_shapes(self, family: Family) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The shapes of what a family holds for all the series of a group, and for each."""
        n, d = len(family.settings), self.n_states
        if family.kind == core.DLM:
            return (n, d, d), (n, core.N_SCORES + d + 2 * self.n_peak_positions)
        shared, each = core.holt_winters_sizes(self.n_positions, self.n_regressors)
        return (n, shared), (n, each)

    def season(self, period: float) -> Integers:
        """The states of one period."""
        return self.holidays.stop + np.flatnonzero(self.waves[:, 0] == period)

    def design_at(self, times: Array) -> Array:
        """F' of each row, with zeros for the regressors. ``times`` has a column for each period."""
        design, (periods, harmonics, sines) = np.zeros((len(times), self.n_states)), self.waves.T
        design[:, [core.LEVEL, core.CYCLE]] = 1
        turns = times[:, np.searchsorted(self.periods, periods)] % periods * harmonics / periods
        design[:, self.holidays.stop :] = np.cos(2 * np.pi * (turns - sines / 4))
        return design

    def positions_at(self, times: Array) -> Integers | None:
        """Each row's positions in the seasons of the Holt-Winters candidates, ``(rows, 2)``."""
        if not self.position_periods:
            return None
        positions = np.zeros((len(times), 2), np.int64)
        for column, period in enumerate(self.position_periods):
            turns = times[:, self.periods.index(period)] / period
            positions[:, column] = np.rint(turns * round(period)) % round(period)
        return positions

    @cached_property
    def rates(self) -> Array:
        """The core's `Rates` after 0, 1, ... errors, for each kind of family."""
        rules, ages, tables = self.rules, np.arange(_SETTLED_COUNT), []
        for discount in (rules.lasting_discount, rules.holt_winters_discount):
            recent, lasting = (
                np.r_[1, np.cumsum(x**ages)] for x in (rules.recent_discount, discount)
            )
            limits = rules.outlier * (1 + 4 / np.r_[1, lasting[:-1]])
            maturities = ((1 - discount) * np.r_[1, lasting[:-1]]) ** _MATURITY_POWER
            tables.append(np.column_stack([1 / recent, 1 / lasting, limits**2, maturities]))
        return np.array(tables)

    @cached_property
    def widenings(self) -> Array:
        """From a deviation to a scale whose 90% interval is Student's after 0, 1, ... errors."""
        dofs = np.arange(int(self.rules.scale_dof) + 1).clip(1)
        return stdtrit(dofs, 0.95) / stdtrit(self.rules.forecast_dof, 0.95)

    @cached_property
    def for_core(
        self,
    ) -> tuple[dict[str, float], Array, Array, int, tuple[Family, ...], int, tuple[int, int]]:
        """The first arguments of `run_ensemble`."""
        tables = self.rules._asdict(), self.rates, self.widenings, self.support.required
        return *tables, self.families, self.n_regressors, self.n_positions

    def __getstate__(self) -> dict[str, object]:
        """The tables of rates are large, and quickly made again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

"""What the candidates' weights and states say of a series, in words."""

from typing import NamedTuple

import numpy as np

from dlmcov import _ensemble as core
from dlmcov._base.types import Array
from dlmcov.ensemble.candidates import Ensemble
from dlmcov.ensemble.group import Group

_FEWEST_ERRORS = 4
_SEGMENTS = 10
_CLEAR_GROWTH = 2.9  # standard errors: the 1% point of the Student-t of so many segments
_MOST_POINTS = 1024  # of a season, which has only a few dozen harmonics


class Finding(NamedTuple):
    level: str
    trend: str = "-"
    season: str = "-"
    coefficients: tuple[str, ...] = ()

    def with_hurdle(self, terms: Array) -> "Finding":
        """``terms`` are the hurdle model's, and the last is NaN if it has not won."""
        chance, size, *_, blend = terms
        if np.isnan(blend):
            return self
        level = f"intermittent: {size:.3g} on average in {chance:.0%} of rows"
        return self._replace(level=level) if blend else Finding(level)

    def brief(self) -> str:
        """A few words for a plot's title."""
        words = [self.trend.split(" by ")[0], "no season" if self.season == "none" else "seasonal"]
        return self.level if self.trend == "-" else ", ".join(words[: 1 + (self.season != "-")])


class _Posterior:
    """The mixture of the candidates' states for one series."""

    def __init__(self, ensemble: Ensemble, cov: Array, records: Array) -> None:
        deviances = records[:, core.DEVIANCE] + np.log1p(records[:, core.PENDING])
        weights = np.exp(ensemble.rules.temper * (deviances.min() - deviances) / 2)
        self.ensemble, self.cov, self.weights = ensemble, cov, weights / weights.sum()
        self.scales = records[:, core.LASTING_SCALE]
        means, peaks = np.hsplit(records[:, core.N_SCORES :], [ensemble.n_states])
        self.mean, self.peaks = self.weights @ means, self.weights @ peaks[:, ::2]
        gaps = means - self.mean
        self.state_cov = np.tensordot(self.weights * self.scales, cov, 1)
        self.state_cov += (self.weights * gaps.T) @ gaps

    def expected(self, relative_variances: Array) -> float:
        return float(self.weights @ (self.scales * relative_variances))

    def kept_share(self, design: Array) -> float:
        """How much of an innovation is still in the next forecast, the season apart."""
        ensemble = self.ensemble
        cross = self.cov @ design + ensemble.evolution_variances * design
        of_cycle = ensemble.settings[:, core.PERSISTENCE] * cross[:, core.CYCLE]
        lasting = cross[:, core.LEVEL] + cross[:, core.SLOPE] + of_cycle
        return float(self.weights @ (lasting / (cross @ design + ensemble.settings[:, core.NOISE])))


def _size(value: float, log: bool) -> str:
    if not log:
        return f"{abs(value):.3g}"
    return f"{100 * abs(np.expm1(value)):.2g}%" if value < 0.6 else f"{np.exp(value):.2g} times"


def _level(share: float) -> str:
    words = ("steady", "moves slowly", "moves quickly", "follows each value")
    return words[int(np.searchsorted([0.06, 0.3, 0.8], share))]


def _average_growth(y: Array) -> tuple[float, float]:
    """The growth a row over the whole series, and its standard error.

    It is the slope between the means of the first and the last segment. The error is that of a
    random walk with drift, whose means change with two thirds of the variance that its values do.
    """
    rows = np.flatnonzero(~np.isnan(y))
    if len(rows) < 2 * _SEGMENTS:
        return 0.0, np.inf
    segments = np.array_split(rows, _SEGMENTS)
    rises, lengths = np.diff([[y[part].mean(), part.mean()] for part in segments], axis=0).T
    growth = rises.sum() / lengths.sum()
    variance = 1.5 * ((rises - growth * lengths) ** 2 / lengths).sum() / (len(rises) - 1)
    return float(growth), float(np.sqrt(variance / lengths.sum()))


def _trend(found: _Posterior, y: Array, log: bool) -> str:
    def words(slope: float, how: str) -> str:
        return f"{'rising' if slope > 0 else 'falling'} {how} by {_size(slope, log)} a row"

    for states in ([core.SLOPE, core.DRIFT], [core.DRIFT]):
        slope, variance = found.mean[states].sum(), found.state_cov[np.ix_(states, states)].sum()
        if slope**2 > 1.645**2 * variance:
            steady = found.expected(found.ensemble.prior_variances[:, core.SLOPE]) < slope**2 / 4
            how = "steadily" if steady else "for now"
            return words(slope, how if core.SLOPE in states else "in the long run")
    # The weights forget, so the candidates may doubt a trend that the whole series shows.
    growth, error = _average_growth(y)
    is_clear = abs(growth) > _CLEAR_GROWTH * error and not found.ensemble.n_exog
    return words(growth, "on average") if is_clear else "no clear trend"


def _season(found: _Posterior, period: float, log: bool) -> str | None:
    states = found.ensemble.season(period)
    rows = np.arange(0.0, round(period), -(-round(period) // _MOST_POINTS))
    times = rows[:, None].repeat(len(found.ensemble.periods), axis=1)
    loadings = found.ensemble.design_at(times)[:, states]
    pattern = loadings @ found.mean[states]
    if period == max(found.ensemble.position_periods, default=0):
        pattern = np.r_[
            pattern[0] + found.peaks[[found.peaks.argmin(), found.peaks.argmax()]], pattern
        ]
    uncertainty = ((loadings @ found.state_cov[np.ix_(states, states)]) * loadings).mean(0).sum()
    if not pattern.var() > 2 * uncertainty:
        return None
    per_row = found.ensemble.evolution_variances[:, states] @ (loadings**2).mean(0)
    change = period * found.expected(per_row)
    words = ("fixed", "changing slowly", "changing quickly")
    speed = words[int(np.searchsorted([0.01, 0.1], change / pattern.var()))]
    return f"{period:g} rows, spanning {_size(np.ptp(pattern), log)}, {speed}"


def _finding(
    ensemble: Ensemble, group: Group, place: int, y: Array, times: Array, log: bool
) -> Finding:
    if group.states is None or group.start is None or group.diffuse is None:
        return Finding("no values")
    if group.n_errors < _FEWEST_ERRORS:
        return Finding("too short to tell")
    found = _Posterior(ensemble, group.states[0].cov, group.states[0].records[place])
    if not found.scales.any():
        return Finding("constant")
    seasons = [_season(found, period, log) for period in ensemble.periods]
    errors = np.sqrt(found.state_cov.diagonal()[ensemble.regressors])
    unknown = np.abs(group.diffuse.directions).sum(axis=0)
    pairs = zip(found.mean[ensemble.regressors], errors, unknown, strict=True)
    return Finding(
        _level(found.kept_share(ensemble.design_at((times - group.start)[None])[0])),
        _trend(found, y, log),
        "; ".join(filter(None, seasons)) or ("none" if seasons else "-"),
        tuple("unknown" if loose else f"{mean:.4g} ± {se:.2g}" for mean, se, loose in pairs),
    )


def findings_of(
    ensemble: Ensemble, groups: list[Group], y: Array, times: Array, log: bool
) -> list[Finding]:
    """``times`` are those of the row after y, in each period."""
    found = {
        member: _finding(ensemble, group, place, y[:, member], times, log)
        for group in groups
        for place, member in enumerate(group.members.tolist())
    }
    return [found[member] for member in sorted(found)]

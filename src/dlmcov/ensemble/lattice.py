"""The candidates' settings: the points of a lattice, spread over plausible ranges."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count

import numpy as np

from dlmcov._base.matrices import read_only
from dlmcov._base.types import Array
from dlmcov._ensemble import DLM, FIRST_STATIC, HOLT_WINTERS, REAL_LINE
from dlmcov.ensemble.candidates import UNBOUNDED, Ensemble, Family, Rules, Support

_MAX_HARMONICS = 16  # of each period
_N_DLMS, _N_LOG_DLMS, _N_HOLT_WINTERS = 256, 64, 128
_MULTIPLIERS = {64: 19, 128: 43, 256: 43}  # for lattices of so many points
_HOLT_WINTERS_ROWS = 70  # of evidence, by which those candidates are told apart
_MAX_POSITIONS = 2016  # a week of five minutes


def _coordinates(n: int) -> Iterator[Array]:
    """The coordinates of n points of Korobov's lattice, which fill the unit cube evenly."""
    return ((pow(_MULTIPLIERS[n], j, n) * np.arange(n) + 0.5) % n / n for j in count())


def _log_uniform(u: Array, low: float, high: float, zeros: float = 0.0, huge: float = 0) -> Array:
    """Zero for a share of the candidates. The top tenth go on to ``huge``, for clean data."""
    shares, sizes = ([zeros, 0.9, 1], [low, high, huge]) if huge else ([zeros, 1], [low, high])
    return np.where(u < zeros, 0, np.exp(np.interp(u, shares, np.log(sizes))))


def _mature_shares(u: Array) -> Array:
    """The recent scale's shares, once the lasting one is well known. A calm seldom lasts."""
    return np.interp(u, [0, 0.95, 0.98], [0.4, 0.7, 0.995])


def _waves(periods: tuple[float, ...]) -> Array:
    """The first harmonics of each period that a shorter one does not have."""
    waves: list[tuple[float, int, int]] = []
    for period in periods:
        taken = {round(harmonic / shorter, 12) for shorter, harmonic, _ in waves}
        harmonics = range(1, min(int(period // 2), _MAX_HARMONICS + len(taken)) + 1)
        for j in [j for j in harmonics if round(j / period, 12) not in taken][:_MAX_HARMONICS]:
            waves += [(period, j, sine) for sine in range(1 if 2 * j == period else 2)]
    return np.array(waves, float).reshape(-1, 3)


def _regressor_priors(u: Array, n_exog: int, n_holidays: int) -> list[Array]:
    """The first holiday is any holiday, and each of the others is one's difference from that."""
    common, named = (_log_uniform(u, low, 1e3, zeros=0.1, huge=1e6) for low in (1, 0.1))
    return [0 * u] * n_exog + [common, *[named] * n_holidays][:n_holidays]


def _dlm_settings(
    u: Iterator[Array], waves: Array, n_exog: int, n_holidays: int, memory: float, is_log: bool
) -> Array:
    """Those for logarithms have no damped slope: a spurt of growth would be compounded."""
    walk = np.minimum(1.4 * next(u), 1) ** 2 + 0.1 / memory
    damping = 1 - _log_uniform(next(u), 0.02, 0.8)
    slope = _log_uniform(next(u), 0.001, 3, zeros=0.5, huge=100) * (not is_log)
    drift = _log_uniform(next(u), 0.005, 3, zeros=1 / 2 if is_log else 1 / 3, huge=1e4)
    drift *= 1 + slope
    cycle = _log_uniform(next(u), 0.1, 20, zeros=0.5)
    persistence = 1 - _log_uniform(next(u), 0.02, 0.7)
    recent_share, decay, none = next(u), 2.5 * next(u), 0 * walk
    priors = [none, slope, drift, cycle / (1 - persistence**2)]
    evolutions = [walk, slope * (1 - damping**2), none, cycle, *[none] * (n_exog + n_holidays)]
    for period in np.unique(waves[:, 0]):
        size = _log_uniform(next(u), 0.02, 100, zeros=0.3, huge=1e6)
        change = _log_uniform(next(u), 3e-6, 0.3) * (size > 0) * min(12 / period, 1) ** 2
        harmonics = waves[waves[:, 0] == period, 1:2]
        shares = harmonics**-decay
        if period // 2 > _MAX_HARMONICS:  # A candidate has 2, 4, 8 or 16 harmonics.
            shares = shares * (np.arange(len(shares))[:, None] // 2 < 2 ** np.ceil(4 * next(u)))
        priors += list(size * shares)
        evolutions += list(change * shares)
    priors[FIRST_STATIC:FIRST_STATIC] = _regressor_priors(next(u), n_exog, n_holidays)

    settings = np.array(
        [
            1.002 - walk,
            damping,
            persistence,
            0.3 + 0.7 * recent_share,
            *priors,
            *evolutions,
            _mature_shares(recent_share),
        ]
    ).T
    # Those with the fewest states come first, so that whole vectors can leave the others out.
    last_state = (np.arange(len(priors)) * (np.transpose(priors) > 0)).max(axis=1)
    return read_only(settings[np.argsort(last_state.clip(FIRST_STATIC - 1), kind="stable")])


def _holt_winters_settings(
    u: Iterator[Array], n_periods: int, n_exog: int, n_holidays: int
) -> Array:
    discount = 1 - _log_uniform(next(u), 0.03, 1)
    second_gain = _log_uniform(next(u), 0.1, 0.7, zeros=0.3) * (n_periods > 1)
    first_root = 1 - _log_uniform(next(u), 0.01, 1)
    second_root = 0.6 * (1.5 * next(u) - 0.5).clip(0)
    settings = [discount, second_gain, first_root, second_root, _mature_shares(next(u))]
    return read_only(np.column_stack(settings + _regressor_priors(next(u), n_exog, n_holidays)))


@lru_cache(16)
def ensemble_for(
    periods: tuple[float, ...], n_exog: int, n_holidays: int = 0, support: Support = UNBOUNDED
) -> Ensemble:
    """Unless any series may be negative, there are also candidates for the logarithms."""
    memory = max(100, 4 * max(periods, default=0))  # The scores' memory is in rows.
    waves, regressors = _waves(periods), (n_exog, n_holidays)
    transforms = (False,) if support.allowed == REAL_LINE else (False, True)
    families = [
        Family(DLM, is_log, _dlm_settings(_coordinates(n), waves, *regressors, memory, is_log))
        for is_log, n in zip(transforms, (_N_DLMS, _N_LOG_DLMS), strict=False)
    ]
    by_position = tuple(period for period in periods if period <= _MAX_POSITIONS)[:2]
    if max(by_position, default=0) > _MAX_HARMONICS:
        u = _coordinates(_N_HOLT_WINTERS)
        settings = _holt_winters_settings(u, len(by_position), *regressors)
        families += [Family(HOLT_WINTERS, is_log, settings) for is_log in transforms]
    else:
        by_position = ()
    rules = Rules(1 - 8 / memory, holt_winters_temper=max(_HOLT_WINTERS_ROWS / memory, 0.1))
    waves = read_only(waves)
    return Ensemble(
        periods, n_exog, n_holidays, tuple(families), waves, by_position, support, rules
    )

"""Checking the builders' settings of a transition, each of which may be `Free`."""

from typing import Any

import numpy as np

from dlmcov._base.checks import as_floats, as_positive
from dlmcov.models.component import refuse_free
from dlmcov.models.dynamics import Dynamics
from dlmcov.models.free import ALMOST_ONE, Free
from dlmcov.models.free_numbers import FreeCoefficients, FreeNumbers, FreePeriod

LONGEST_PERIOD = 1e6  # that the search tries


def transition_fields(
    kind: str, p: int, order: int, harmonics: Any = (), **settings: Any
) -> dict[str, Any]:
    """A component's fields for a transition that depends on these settings, some perhaps free."""
    free = {name: value for name, value in settings.items() if isinstance(value, FreeNumbers)}
    given = {name: value for name, value in settings.items() if name not in free}
    dynamics = Dynamics(kind, p, order, given, tuple(harmonics))
    stand_ins = {name: x.values(np.full((1, x.size), 0.9))[0] for name, x in free.items()}
    return {
        "transition": dynamics.transition(**stand_ins),
        "unknowns": tuple(free.values()),
        "dynamics": dynamics if free else None,
    }


def as_damping(damping: Any, shapes: tuple[tuple[int, ...], ...] = ((),)) -> Any:
    if isinstance(damping, Free):
        shape = np.shape(damping.start) if np.shape(damping.start) in shapes else ()
        return FreeNumbers.of("damping", damping, shape, 0, ALMOST_ONE)
    refuse_free(damping, "one entry of damping")
    if np.ndim(damping) and np.shape(damping) in shapes:
        return [as_damping(value) for value in as_floats(damping, "damping")]
    if not 0 < as_positive(damping, "damping") <= 1:
        raise ValueError(f"damping must lie in (0, 1], not {damping}; 1 means none")
    return float(damping)


def as_period(period: Any, highest_harmonic: int = 1) -> Any:
    if isinstance(period, Free):
        return FreePeriod.of("period", period, (), 1 / LONGEST_PERIOD, 0.4999 / highest_harmonic)
    if as_positive(period, "period") < 2:
        raise ValueError(
            f"period must be at least 2, not {period:g}; with times=, use a smaller unit"
        )
    return float(period)


def _as_one(lags: list[Free]) -> Free:
    """Join a `Free` for each lag into one for all. Bounds and marks are kept, to be checked."""
    starts = [0.0 if lag.start is None else lag.start for lag in lags]
    narrowed = [lag for lag in lags if lag.bounds is not None or lag.where is not None]
    where, bounds = (narrowed[0].where, narrowed[0].bounds) if narrowed else (None, None)
    return Free(start=starts if np.any(starts) else None, where=where, bounds=bounds)


def as_coefficients(coefficients: Any, order: int | None, p: int) -> tuple[Any, Any]:
    """What the label shows, and the checked setting."""
    listed = list(coefficients) if isinstance(coefficients, list | tuple) else []
    if listed and all(isinstance(value, Free) for value in listed):
        coefficients, order = _as_one(listed), order or len(listed)
    refuse_free(() if isinstance(coefficients, Free) else coefficients, "one coefficient alone")
    values = coefficients.start if isinstance(coefficients, Free) else coefficients
    values = np.zeros(order or 1) if values is None else as_floats(values, "coefficients")
    values = np.atleast_1d(values)
    if values.shape[1:] not in ((), (p,)) or len(values) != (order or max(len(values), 1)):
        raise ValueError(
            f"coefficients has shape {values.shape}; pass ({order or 'order'},), or "
            f"({order or 'order'}, {p}) to give each series its own"
        )
    if not isinstance(coefficients, Free):
        return values, values
    bounds = -ALMOST_ONE, ALMOST_ONE
    return coefficients, FreeCoefficients.of("coefficients", coefficients, values.shape, *bounds)

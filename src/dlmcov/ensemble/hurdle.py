"""Letting the hurdle model of ``_core/ensemble/hurdle.pxd`` compete with the ensemble."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dlmcov import _ensemble as core
from dlmcov._base.types import Array, Integers
from dlmcov.ensemble.candidates import Ensemble
from dlmcov.ensemble.group import Group, advance_group
from dlmcov.ensemble.moments import ForecastMoments, Request, before_each_row, by_member
from dlmcov.forecasting.bounded import BoundedMarginals
from dlmcov.forecasting.distributions import Student
from dlmcov.forecasting.hurdle import Hurdle


class HurdleRules(NamedTuple):
    """Checkpoints rely on these values. To change one, save them as the candidates are saved."""

    temper: float = 0.8
    fading: float = 0.99
    prior_odds: float = 5.0  # in logarithms, on the plain model: a few sales can look like a trend
    blends: Array = np.array([0, 0.5, 0.95])  # the ensemble's shares in the mean
    settings: Array = np.array(
        [
            np.tile([0.6, 0.7, 0.8, 0.87, 0.92, 0.96, 0.99, 0.999], 4),  # the chance's discount
            np.repeat([0.03, 0.5, 2, 8], 8),  # the rows that its long-run rate is worth
            np.tile([0.6, 0.999, 0.85, 0.999], 8),  # the size's discount
            0.3 * 3000 ** np.linspace(0, 1, 32) ** 1.6,  # its shape, which is most often small
        ]
    )


def _right_aligned(y: Array, stops: Integers | None) -> Array:
    """From ``(T, members)`` to ``(members, T)``, with every member ending in the last column."""
    if stops is None:
        return np.ascontiguousarray(y.T)
    rows = np.arange(len(y)) - (len(y) - stops[:, None])
    return np.where(rows >= 0, y[rows, np.arange(len(stops))[:, None]], np.nan)


def advance_with_hurdles(
    ensemble: Ensemble,
    group: Group,
    y: Array,
    exog: Array | None,
    requests: list[Request],
    **options: Any,
) -> tuple[Group, list[ForecastMoments]]:
    """`advance_group`, and then the hurdle model for series that have a zero or may get one."""
    if ensemble.support.allowed == core.REAL_LINE or not (
        options.get("keep") or np.count_nonzero(y) < y.size
    ):
        return advance_group(ensemble, group, y, exog, requests, **options)
    n_rows, n = y.shape
    wanted = Request(n_rows + (group.states is not None), 1)
    asked = requests if wanted in requests else [*requests, wanted]
    after, found = advance_group(ensemble, group, y, exog, asked, **options)
    steps = found[asked.index(wanted)]
    scales = np.where(steps.unresolved, np.nan, steps.scales[:, :, 0])
    if group.hurdles is None:
        states = np.zeros((n, core.HURDLE_STATE_SIZE))
        states[:, core.HURDLE_SUPPORT] = ensemble.support.allowed
    else:
        states = group.hurdles.copy()
    winners = np.empty((n, max((r.n_origins for r in requests), default=1), core.N_WINNER_TERMS))
    means, scales = (before_each_row(x, n_rows, np.nan) for x in (steps.means[:, :, 0], scales))
    values = _right_aligned(y, options.get("stops"))
    core.run_hurdles(
        *HurdleRules(), values, means, scales, states, winners, options.get("cancelled")
    )
    return replace(after, hurdles=states), [
        moments._replace(hurdles=winners[:, -request.n_origins :])
        for moments, request in zip(found, requests, strict=False)
    ]


def marginals_of(ensemble: Ensemble, moments: ForecastMoments, n_batch: int) -> Any:
    """The forecasts' marginals, with each origin of each member along the batch axis.

    The supports and hurdles may have an axis for the steps, as the means do.
    """

    def arranged(values: Array) -> Array:
        """From ``(B p, origins, ...)`` to ``(B origins, ..., p)``."""
        if len(values) == n_batch:
            return values.reshape(-1, *values.shape[2:], 1)
        values = by_member(values, n_batch)
        return values.reshape(-1, *values.shape[2:])

    means, scales = arranged(moments.means).copy(), arranged(moments.scales).copy()
    latent = Student(means, scales, np.full(len(means), ensemble.rules.forecast_dof))
    if not np.count_nonzero(moments.supports):
        return latent
    lead = moments.supports.shape[:2]
    support, hurdle, zeros = arranged(moments.supports.reshape(*lead, -1)), None, None
    if moments.hurdles is not None:
        terms = arranged(moments.hurdles.reshape(*lead, -1, core.N_WINNER_TERMS))
        chance, size, dispersion, rate_variance, blend = np.moveaxis(terms, 2, 0)
        chance = np.where(support == core.REAL_LINE, np.nan, chance)
        zeros = np.where(np.isnan(blend), np.nan_to_num(1 - chance), 0)
        mean = (1 - blend) * chance * size + blend * np.maximum(means, 0)
        hurdle = Hurdle(chance, size, dispersion, rate_variance)
        hurdle = hurdle.with_mean(mean, support == core.COUNTS)
    return BoundedMarginals(
        latent, support >= core.NONNEGATIVE, support == core.COUNTS, hurdle, zeros
    )

"""Ranking models by their one-step forecasts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.errors import NumericalError
from dlmcov._base.matrices import deviations, outer
from dlmcov._base.reports import Report, Table
from dlmcov._base.types import Array, Flags
from dlmcov.data.arrays import Data, read_data
from dlmcov.data.labels import labelled_frame
from dlmcov.estimation.mle import estimate
from dlmcov.estimation.result import MLEResult
from dlmcov.evaluation.memory import best_obs_discount, check_free_discount
from dlmcov.filtering.filter import run_filter
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.window import PRIOR_ROWS, first_window, window_size
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.runaway import warn_of_runaway
from dlmcov.forecasting.diagnostics import MIN_ROWS
from dlmcov.forecasting.metrics import Metrics, score_rows
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.free import Free
from dlmcov.models.prior import FIELDS, Prior, as_prior

_COLUMNS = ("msse", "mape", "no_change_mape", "relative_mape")


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The candidates that ran, the best first.

    Attributes
    ----------
    names, models, fits, metrics : list
        The `Metrics` are on the common rows.
    n_rows : int
        How many rows those are.
    errors : dict
        For each candidate that failed, why.
    log_score : ndarray
        The mean of a row, less a charge for any settings that were estimated.
    obs_discount : ndarray
        Each candidate's. The table shows it if it was `Free`.
    """

    names: list[Any]
    fits: list[FilterResult]
    metrics: list[Metrics]
    n_rows: int
    errors: dict[Any, str]
    _charges: Any = 0.0
    _has_free_discount: bool = False

    @property
    def models(self) -> list[Model]:
        return [fit.model for fit in self.fits]

    @property
    def best(self) -> Model:
        """The model with the highest log score; its fit is ``fits[0]``."""
        return self.fits[0].model

    @property
    def log_score(self) -> Array:
        return np.array([metrics.log_score for metrics in self.metrics]) - self._charges

    @property
    def obs_discount(self) -> Array:
        return np.array([fit.obs_discount for fit in self.fits])

    def _table(self, columns: list[str]) -> tuple[Array, list[str]]:
        means = [[np.mean(getattr(m, column)) for column in _COLUMNS] for m in self.metrics]
        shown = int(self._has_free_discount)
        values = np.column_stack([self.log_score, means, *[self.obs_discount] * shown])
        return values, columns + ["obs_discount"] * shown

    def to_frame(self) -> Any:
        """The ranking as a pandas frame; MSSE and MAPE are means over the series."""
        values, columns = self._table(["log_score", *_COLUMNS])
        return labelled_frame(values, self.names, [columns])

    def summary(self) -> Report:
        """A table of the candidates' scores, the best first."""
        title = f"One-step forecasts on {self.n_rows} common rows, means over the series"
        values, columns = self._table(["log score", "MSSE", "MAPE", "no-change MAPE", "ratio"])
        failures = [f"{name} failed: {cause}" for name, cause in self.errors.items()]
        return Report.of([Table.of(title, self.names, columns, values), *failures])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _default_skip(n_rows: int) -> int:
    return PRIOR_ROWS if n_rows >= PRIOR_ROWS + MIN_ROWS else n_rows // 2


def _scorable_rows(fit: FilterResult, data: Data, prior: Prior, prior_rows: int) -> Flags:
    paths, system = fit.paths._arrays, fit.model._system
    rows = ~np.isnan(paths["log_density"][0])
    if "vague" in paths:
        rows &= ~(paths["vague"][0] == 1).any(axis=1)
    if any(getattr(prior, name) is None for name in FIELDS):
        window = first_window(data.y, min(window_size(system), prior_rows))
        rows &= ~window.rows(len(rows))[0].any(axis=1)
    return rows


class Candidate(NamedTuple):
    fit: FilterResult
    scorable: Flags
    n_parameters: float  # that were estimated from all the rows


def _is_regular(found: MLEResult) -> bool:
    scales = outer(deviations(found.fit.paths.forecast_cov[-1]))
    return bool(np.linalg.eigvalsh(np.nan_to_num(found.obs_cov / scales))[0] > 1e-3)


def run_candidate(
    model: Model,
    data: Data,
    prior: Prior | None,
    method: Method,
    skip: int | None,
    check_scale: bool = True,
    free_discount: Free | None = None,
) -> Candidate:
    """With a ``free_discount``, the best obs_discount replaces the method's."""
    n_rows, n_parameters, given = data.y.shape[1], 0, as_prior(prior)
    prior_rows = max(max(n_rows // 2, _default_skip(n_rows)) if skip is None else skip, 2)
    if model._unknowns:
        structure = "diagonal" if method.obs_structure == "shrunk" else method.obs_structure
        found = estimate(model, data, prior, structure)[0]
        model, n_parameters = found.model, found.n_parameters
        if "obs_cov" in found.parameters and _is_regular(found):
            prior = replace(given, obs_cov=found.obs_cov, weight=found.n_rows)
        elif "obs_cov" in found.parameters:  # A singular Σ cannot be learnt from.
            prior, method = replace(given, obs_cov=found.obs_cov), Method(dof=method.dof)
    run = partial(run_filter, model, data, prior, prior_rows=prior_rows)

    def log_score(obs_discount: float) -> float:
        trial = run(method._replace(obs_discount=obs_discount), check_scale=False)
        rows = _scorable_rows(trial, data, given, prior_rows)
        rows[: _default_skip(n_rows) if skip is None else skip] = False
        return float(trial.paths._arrays["log_density"][0, rows].sum() / max(rows.sum(), 1))

    checks = check_scale and not n_parameters
    if free_discount and method.rules.learns:
        method = method._replace(obs_discount=best_obs_discount(log_score, free_discount, n_rows))
        n_parameters += 1
    fit = run(method, check_scale=checks)
    return Candidate(fit, _scorable_rows(fit, data, given, prior_rows), n_parameters)


def rank(runs: Iterable[tuple[Any, Callable[[], Candidate]]], skip: int | None = None) -> Selection:
    names, candidates, errors = [], [], {}
    for name, run in runs:
        try:
            candidate = run()
        except NumericalError as error:
            errors[name] = str(error)
            continue
        if not candidate.scorable.any():
            errors[name] = "it could forecast none of the rows that did not set its prior"
            continue
        names.append(name)
        candidates.append(candidate)
    if errors and not candidates:
        name, cause = next(iter(errors.items()))
        raise NumericalError(f"every candidate failed; for {name}, {cause}")
    if not candidates:
        raise ValueError("models is empty; pass at least one")

    fits, scorable, counts = zip(*candidates, strict=True)
    common = np.all(scorable, axis=0)
    common[: _default_skip(len(common)) if skip is None else skip] = False
    if not (n_rows := int(common.sum())):
        raise ValueError("no row is forecast by every candidate; lower skip, or the orders")
    scores = [score_rows(fit._kept_data("select"), fit.paths._arrays, common, 0.9) for fit in fits]
    # What a parameter gains in the sample, and what learning it from row to row would have cost.
    cost = (1 + np.log(len(common) / max(len(common) - n_rows, 1))) / 2
    charges = np.array(counts) * cost / n_rows
    order = sorted(range(len(fits)), key=lambda i: charges[i] - scores[i].log_score)
    warn_of_runaway(fits[order[0]]._current(), fits[order[0]]._labels)
    ranked: list[Any] = [[column[i] for i in order] for column in (names, fits, scores)]
    return Selection(ranked[0], ranked[1], ranked[2], n_rows, errors, charges[order])


def select(
    models: Iterable[Model] | Mapping[Any, Model],
    y: Any,
    prior: Prior | None = None,
    *,
    estimator: str = "spectral",
    obs_discount: float | Free = 1.0,
    exog: Any = None,
    obs_scale: Any = None,
    obs_structure: str | None = None,
    dof: float | None = None,
    skip: int | None = None,
) -> Selection:
    """Rank models by the mean log density of their one-step forecasts.

    Every forecast uses earlier rows only, so a larger model needs no further penalty. But
    `Free` settings are estimated from all the rows, as by `mle`; such a model is charged what
    learning them on the way would have cost.

    Parameters
    ----------
    models : iterable of models, or a dict from names to models
    prior : Prior, optional
        Used for every candidate, so its state fields should be scalars.
    estimator, obs_scale, obs_structure, dof
        As for `filter`.
    obs_discount : float or Free
        With ``Free()``, each candidate gets the one with its best log score, and is charged for it.
    exog : optional
        Goes to the candidates that have regressors.
    skip : int, optional
        Rows left out at the start: by default 20, or half of a series of fewer than 28. So is any
        row that set a candidate's default prior, that only resolved its state, or that it could not
        forecast. The prior keeps to the rows skipped, if the series moves in them.

    Examples
    --------
    >>> import dlmcov
    >>> y = dlmcov.simulate(dlmcov.local_level(2, evolution_cov=1), 200, 1, rng=0).y
    >>> select([dlmcov.local_level(2, discount=d) for d in (0.4, 0.99)], y).best
    local_level(2, discount=0.4)
    """
    if not isinstance(models, Iterable):
        raise TypeError("models must be a list or a dict of models; put a single one in a list")
    named = models.items() if isinstance(models, Mapping) else ((repr(m), m) for m in models)
    skip = None if skip is None else as_count(skip, "skip", 0)
    runs, free = [], obs_discount if isinstance(obs_discount, Free) else None
    if free:
        check_free_discount(free)
    fixed: Any = 1.0 if free else obs_discount
    for position, (name, model) in enumerate(named):
        system = system_of(model, f"models[{position}]", free=True)
        method = Method(estimator, fixed, "auto", obs_structure, dof).checked(system)
        if free and not method.rules.learns:
            raise ValueError(
                f'obs_discount is for an estimate of Σ, which "{estimator}" makes none of'
            )
        data = read_data(system.sizes, y, exog if system.n_exog else None, obs_scale=obs_scale)
        if data.batch:
            raise ValueError("select() is for one series, not a batch; loop over them")
        runs.append((name, partial(run_candidate, model, data, prior, method, skip, True, free)))
    return replace(rank(runs, skip), _has_free_discount=free is not None)

"""A model of many series, from an estimate of each by itself.

The joint likelihood of a wide panel has too many parameters to search. Here each series gets
separate variances and damping, and only the correlations come from all of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from dlmcov._base.caching import cached_property
from dlmcov._base.matrices import diagonals, outer
from dlmcov._base.types import Array, Integers
from dlmcov.data.arrays import Data
from dlmcov.estimation.mle import estimate
from dlmcov.estimation.result import MLEResult
from dlmcov.evaluation.select import Candidate, run_candidate
from dlmcov.filtering.filter import run_filter
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.window import rows_from
from dlmcov.forecasting.metrics import scored_errors
from dlmcov.models.builders import local_level
from dlmcov.models.dlm import Model
from dlmcov.models.free import Free
from dlmcov.models.prior import Prior

_MOST_VALUES = 20_000  # from which to estimate, unless that leaves too few rows
_FEWEST_ROWS = 200
_LEAST_NOISE = 0.02  # of a forecast's variance: Σ must be regular to be learnt from
_LARGEST_ERROR = 4  # deviations, as the correlations count it


@dataclass(frozen=True, eq=False)
class TwoStage:
    """``family(n_series, setting)`` builds the model, with ``setting(name)`` for each free one."""

    family: Callable[[int, Callable[[str], Any]], Model]
    data: Data

    @cached_property
    def _rows(self) -> tuple[Array, Integers]:
        """Each series' latest rows, and the first of them."""
        y = self.data.y
        size = min(max(_MOST_VALUES // y.shape[2], _FEWEST_ROWS), y.shape[1])
        first = (y.shape[1] - np.argmax(~np.isnan(y[:, ::-1]), axis=1) - size).clip(0)
        return rows_from(y, first, size), first

    @cached_property
    def _found(self) -> MLEResult:
        model, series = self.family(1, lambda _: Free()), np.ascontiguousarray(self._rows[0].T)
        return estimate(model, Data(series), None)

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        """Each series' last forecast variance, and the shrunk correlations of the errors."""
        paths = [self._found[i].fit.paths._arrays for i in range(self.data.y.shape[2])]
        (values, first), errors = self._rows, np.full(self.data.y.shape, np.nan)
        for i, per_series in enumerate(paths):
            errors[0, first[0, i] :, i][: values.shape[1]] = scored_errors(per_series).ravel()
        rows = Data(errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR), batch=False)
        model, method = local_level(len(paths)), Method("spectral", obs_structure="shrunk")
        fit = run_filter(model, rows, Prior(0, 0, 1), method, "last", check_scale=False)
        return np.array([np.nanmin(each["forecast_cov"]) for each in paths]), fit.obs_corr

    def candidate(self, method: Method, correlated: bool) -> Candidate:
        """Either every disturbance has the errors' correlations, or only Σ has any."""
        estimates, (variances, corr) = self._found.parameters, self._errors
        p, n_rows = len(corr), self.data.y.shape[1]
        corr = corr if correlated else np.eye(p)

        def setting(name: str) -> Array:
            if not name.endswith("cov"):
                return estimates[name]
            return block_diag(*(outer(np.sqrt(diagonals(estimates[name]).T)) * corr))

        noise = np.maximum(estimates["obs_cov"].ravel(), _LEAST_NOISE * variances)
        prior = Prior(obs_cov=outer(np.sqrt(noise)) * corr, weight=n_rows if correlated else p + 5)
        found = run_candidate(self.family(p, setting), self.data, prior, method, None, False)
        count = p * self._found.n_parameters + correlated * p * (p - 1) / 2
        return found._replace(n_parameters=count)

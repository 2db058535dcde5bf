"""The models of ``dlmcov fit`` that `mle` estimates whole: ARIMA and factor models."""

import argparse
import re
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.errors import warn
from dlmcov.data.spacing import as_periods
from dlmcov.estimation.mle import mle
from dlmcov.estimation.result import MLEResult
from dlmcov.models.arima import arima
from dlmcov.models.builders import local_level
from dlmcov.models.dlm import Model
from dlmcov.models.factors import factors
from dlmcov.models.free import Free

_ORDERS = r"\((\d+),(\d+),(\d+)\)"
_MOST_CORRELATED = 6  # series of an ARIMA model whose shocks are given a full covariance


def is_estimated(name: str | None) -> bool:
    return (name or "").strip().lower().startswith(("arima", "factors"))


def _arima(name: str, p: int, period: float | None) -> Model:
    """Without differences, it has a mean."""
    if not (found := re.fullmatch(f"arima{_ORDERS}(?:{_ORDERS})?", name)):
        raise ValueError(
            f"--model is {name!r}; give the orders, as in 'arima(1,1,1)' or 'arima(0,1,1)(0,1,1)'"
        )
    n_ar, d, n_ma, seasonal_ar, seasonal_d, seasonal_ma = map(int, found.groups("0"))
    if found[4] and (period is None or period % 1):
        raise ValueError("a seasonal ARIMA model needs a season of whole rows; set --period")
    seasonal = seasonal_ar, seasonal_d, seasonal_ma, int(period or 0)
    if p > _MOST_CORRELATED:
        warn(f"the shocks of over {_MOST_CORRELATED} series are taken to be independent")
    shocks = Free("full" if 1 < p <= _MOST_CORRELATED else "diagonal")
    model = arima(p, (n_ar, d, n_ma), seasonal, evolution_cov=shocks)
    return model if d + seasonal_d else model + local_level(p)


def _quarterly(frame: Any) -> list[Any]:
    """In monthly data, the series that have values only every third month."""
    if as_periods(None, frame.index) != (12,):
        return []
    is_seen = frame.notna().to_numpy()
    steps = np.arange(len(frame))[:, None] - is_seen.argmax(axis=0)
    names = list(frame.columns[~(is_seen & (steps % 3 > 0)).any(axis=0)])
    if names:
        warn(f"{', '.join(map(repr, names))}: taken for quarterly growth rates")
    return names


def estimate(frame: Any, period: float | None, options: argparse.Namespace) -> MLEResult:
    name, p = "".join(options.model.lower().split()), frame.shape[1]
    unused = {
        "--discount": options.discount is not None,
        "--obs-discount": options.obs_discount != 1,
        "--estimator": options.estimator is not None,
        "--order": options.order is not None and name != "factors",
        "--period": options.period is not None and name == "factors",
    }
    if any(unused.values()):
        raise ValueError(
            f"{max(unused, key=unused.__getitem__)} is not for --model {name}; drop it"
        )
    if name != "factors":
        return mle(_arima(name, p, period), frame)
    count, order = (
        as_count(1 if value is None else value, flag)
        for flag, value in {"--factors": options.factors, "--order": options.order}.items()
    )
    return mle(factors(p, count, order=order, quarterly=_quarterly(frame)), frame)

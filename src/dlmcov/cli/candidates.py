"""The models that the command line chooses among."""

import operator
from functools import reduce
from typing import Any

import numpy as np

from dlmcov._base.checks import as_discount
from dlmcov.data.calendar import calendar_of
from dlmcov.models.builders import dwr, local_level, polynomial, seasonal, var
from dlmcov.models.dlm import Model
from dlmcov.priors.window import PRIOR_ROWS

_DISCOUNTS = {
    "level": (0.3, 0.6, 0.9, 0.99),
    "trend": (0.4, 0.6, 0.8, 0.95),
    "seasonal": (0.98,),
    "var": (1.0,),
    "tvvar": (0.98, 0.995),
    "dwr": (0.9, 0.99),
}
_ALIASES = {"local_level": "level", "local-level": "level", "polynomial": "trend"}
_MAX_STATES = 150  # of a model that nobody asked for


def _period_of(frame: Any) -> float | None:
    calendar = calendar_of(frame.index, len(frame))
    if calendar is None or calendar.kind == "integer":
        return None
    code = (calendar.frequency or "").partition("-")[0]
    periods = dict.fromkeys(("M", "MS", "ME", "BMS", "BME"), 12) | {"D": 7, "h": 24}
    return (periods | dict.fromkeys(("Q", "QS", "QE", "BQS", "BQE"), 4)).get(code)


def _build(kinds: list[str], p: int, discount: float, order: int, period: float | None) -> Model:
    def part(kind: str) -> Model:
        if kind == "seasonal":
            if period is None:
                raise ValueError("the dates do not tell the length of a season; set --period")
            # Beside a trend, the pattern is taken to change slowly.
            own = discount if len(kinds) == 1 else max(discount, _DISCOUNTS[kind][0])
            return seasonal(p, period, min(int(period // 2), 6) or None, discount=own)
        if kind in ("var", "tvvar"):
            return var(p, order, intercept=len(kinds) == 1, discount=discount)
        return {"level": local_level, "trend": polynomial, "dwr": dwr}[kind](p, discount=discount)  # type: ignore[operator]

    return reduce(operator.add, map(part, kinds))


def _families(frame: Any, period: float | None) -> list[list[str]]:
    """Those that suit the data's size and gaps."""
    (n_rows, p), missing = frame.shape, frame.isna().to_numpy()
    families = [["level"], ["trend"]]
    if period and n_rows >= 4 * period and p * (2 + min(period, 12)) <= _MAX_STATES:
        families += [["level", "seasonal"], ["trend", "seasonal"]]
    if n_rows > PRIOR_ROWS and not missing[:PRIOR_ROWS].all(axis=0).any():
        families += [["var"], ["tvvar"]] if p * (2 * p + 1) <= _MAX_STATES else []
        families += [["dwr"]] if np.array_equal(missing.any(axis=1), missing.all(axis=1)) else []
    return families


def candidates(
    frame: Any, name: str | None, discount: float | None, order: int | None, period: float | None
) -> list[Model]:
    period = _period_of(frame) if period is None else period
    if name is None:
        families = _families(frame, period)
    else:
        kinds = [_ALIASES.get(kind.strip(), kind.strip()) for kind in name.lower().split("+")]
        if not set(kinds) <= set(_DISCOUNTS) or ("dwr" in kinds and len(kinds) > 1):
            raise ValueError(
                f"--model is {name!r}; use level, trend, seasonal, var, tvvar, a sum of those "
                "such as trend+seasonal, or dwr"
            )
        families = [sorted(kinds, key=lambda kind: kind == "seasonal")]
    models = [
        _build(kinds, frame.shape[1], as_discount(own_discount, "--discount"), own_order, period)
        for kinds in families
        for own_discount in (_DISCOUNTS[kinds[0]] if discount is None else [discount])
        for own_order in ((1, 2) if order is None else [order])
    ]
    return list({repr(model): model for model in models}.values())

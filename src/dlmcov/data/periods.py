"""The lengths of seasons, in rows: as given, or as the dates tell them."""

from typing import Any

import numpy as np

from dlmcov._base.checks import as_positive
from dlmcov.data.dates import is_dated

_YEAR = 365.25
_DAY = 86_400
_FIRST_ROWS = 2000  # later ones cannot change the answer
_LONGEST = 2016  # a week of five minutes


def _told_by(index: Any) -> tuple[float, ...]:
    if not is_dated(index) or len(index) < 2:
        return ()
    index = index[:_FIRST_ROWS]
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    index = index if getattr(index, "tz", None) is None else index.tz_localize(None)
    seconds = np.asarray(index, "datetime64[ms]").astype(np.int64) / 1000
    step = float(np.median(np.diff(seconds))) / _DAY
    if step >= 27:
        months = round(step / _YEAR * 12)
        return (12 / months,) if months <= 6 else ()
    if step >= 1.5:
        return ({7: 52.18, 14: 26.09, 15: 24.0, 16: 24.0}.get(round(step), _YEAR / step),)
    days, counts = np.unique(seconds // _DAY, return_counts=True)
    week = len(np.unique(days % 7)) if days[-1] - days[0] >= 7 else 7
    if step > 0.9:
        return (7.0, _YEAR) if week == 7 else (float(week),)
    # Whole days say how long a day's trading is.
    day = float(np.median(counts[1:-1]) if len(counts) > 2 else round(1 / max(step, 1e-9)))
    return tuple(length for length in (day, week * day) if length <= _LONGEST)


def as_periods(period: Any, index: Any) -> tuple[float, ...]:
    """The shortest first. A period of 1 stands for no season."""
    if period is None:
        return tuple(length for length in _told_by(index) if length >= 2)
    periods = {as_positive(length, "period") for length in np.array(period, object).ravel()} - {1}
    if min(periods, default=2) < 2:
        raise ValueError(f"period must be at least 2, or 1 for no season, not {min(periods):g}")
    return tuple(sorted(periods))

"""The lengths of seasons, in rows: as given, or as the dates tell them."""

from typing import Any

import numpy as np

from dlmcov._base.checks import as_positive
from dlmcov.data.dates import is_dated
from dlmcov.data.spacing import Spacing

_FIRST_ROWS = 2000  # Later ones cannot change the answer.


def as_periods(period: Any, index: Any) -> tuple[float, ...]:
    """The shortest first. A period of 1 stands for no season."""
    if period is None:
        told = (
            Spacing.of(index[:_FIRST_ROWS]).periods() if is_dated(index) and len(index) > 1 else ()
        )
        return tuple(length for length in told if length >= 2)
    periods = {as_positive(length, "period") for length in np.array(period, object).ravel()} - {1}
    if min(periods, default=2) < 2:
        raise ValueError(f"period must be at least 2, or 1 for no season, not {min(periods):g}")
    return tuple(sorted(periods))

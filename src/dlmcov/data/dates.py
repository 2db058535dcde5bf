"""Telling times from other labels. pandas is used only if the index came from it."""

from typing import Any

import numpy as np

_YEARS = (1500, 2200)


def is_dated(index: Any) -> bool:
    dtype = getattr(index, "dtype", None)
    return getattr(dtype, "kind", "") == "M" or str(dtype).startswith("period")


def is_years(index: Any) -> bool:
    if getattr(getattr(index, "dtype", None), "kind", "O") not in "iuf" or len(index) == 0:
        return False
    return bool(_YEARS[0] <= index.min() and index.max() <= _YEARS[1])


def date_text(label: Any) -> str:
    """A date as people write it: without a time, if that is midnight."""
    if isinstance(label, np.datetime64):
        label = label.astype("datetime64[us]").item()
    return str(label).removesuffix(" 00:00:00")


def inferred_frequency(dates: Any) -> Any:
    """An offset, or None if the dates are irregular. Not by ``infer_freq``, which warns."""
    return type(dates)(dates, freq="infer").freq if len(dates) >= 3 else None

"""Which series a plot shows."""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any

from dlmcov.ensemble.result import AutoResult
from dlmcov.filtering.result import FilterResult
from dlmcov.plot._axes import time_values
from dlmcov.plot._text import literal

Series = Sequence[Any] | None


def choose_series(names: list[Any], series: Series) -> list[int]:
    """Positions, from names or positions."""
    if series is None:
        return list(range(len(names)))
    positions = []
    for wanted in [series] if isinstance(series, str | int) else series:
        if wanted not in names and wanted not in range(len(names)):
            raise ValueError(f"series has {wanted!r}; choose from {names}, or their positions")
        positions.append(names.index(wanted) if wanted in names else int(wanted))
    if not positions:
        raise ValueError("series is empty; name at least one")
    return positions


def prepare(fit: Any, series: Series, *, auto: bool = False) -> tuple[list[int], list[str], Any]:
    """The chosen series, every name as a label, and the times."""
    if not (isinstance(fit, FilterResult) or (auto and isinstance(fit, AutoResult))):
        sources = "dlmcov.filter" + " or auto" * auto
        raise TypeError(f"fit must come from {sources}, not be {type(fit).__name__}")
    fit._require_one_series("a plot")
    return choose_series(fit.names, series), list(map(literal, fit.names)), time_values(fit.index)


def pairs_of(chosen: list[int], *, diagonal: bool) -> list[tuple[int, int]]:
    """All pairs of a few series. Of more, the variances, or else the first series with the rest."""
    if len(chosen) <= 4:
        return list((combinations_with_replacement if diagonal else combinations)(chosen, 2))
    return [(i, i) for i in chosen] if diagonal else [(chosen[0], j) for j in chosen[1:]]

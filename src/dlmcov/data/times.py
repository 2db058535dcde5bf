"""Times as arrays of ticks, each with its unit."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.errors import require
from dlmcov._base.types import Flags, Integers
from dlmcov.data.ticks import DAY, SECOND, months_of

# Units. That of a period is its months; a step is a mere number, in millionths.
NONE, MONTH, QUARTER, HALF, YEAR, INSTANT, STEP = 0, 1, 3, 6, 12, 100, 101
PERIOD_NAMES = {YEAR: "yearly", HALF: "half-yearly", QUARTER: "quarterly", MONTH: "monthly"}
_PANDAS_PERIODS = {YEAR: "Y", QUARTER: "Q", MONTH: "M"}
_JUDGED = 5000  # rows, from which the steps are taken


@dataclass(frozen=True)
class Times:
    ticks: Integers  # microseconds since 1970 by the local clock; a period's are its start
    units: np.ndarray  # NONE where there is no time
    offset: int | None = None  # minutes east of UTC

    @classmethod
    def of(cls, ticks: Any, valid: Any, unit: Any) -> "Times":
        units = np.multiply(valid, unit, dtype=int).astype(np.uint8)
        return cls(np.asarray(ticks, np.int64), units)

    @classmethod
    def of_days(cls, days: tuple[np.ndarray, Flags], unit: Any = INSTANT) -> "Times":
        return cls.of(days[0] * DAY, days[1], unit)

    def __getitem__(self, rows: Any) -> "Times":
        if isinstance(rows, slice) and rows == slice(None):
            return self  # It keeps what is known of it.
        return replace(self, ticks=self.ticks[rows], units=self.units[rows])

    def __len__(self) -> int:
        return len(self.ticks)

    @cached_property
    def n_valid(self) -> int:
        return int(np.count_nonzero(self.units))

    @cached_property
    def unit(self) -> int:
        """The commonest."""
        if len(self) and self.units.min() == self.units.max():
            return int(self.units[0])
        return int(np.argmax(np.bincount(self.units, minlength=2)[1:])) + 1

    @cached_property
    def is_monotone(self) -> bool:
        """Whether the times rise all the way, or fall."""
        ticks = self.ticks if self.n_valid == len(self) else self.ticks[self.units != NONE]
        return bool((ticks[1:] > ticks[:-1]).all() or (ticks[1:] < ticks[:-1]).all())

    def n_repeats(self) -> int:
        if self.is_monotone:
            return 0
        keys = np.sort((self.ticks + self.units)[self.units != NONE])
        return int(np.count_nonzero(keys[1:] == keys[:-1]))

    def steps(self) -> Integers:
        """The steps between the first rows of the commonest unit: in periods, or else in ticks."""
        first = self[:_JUDGED]
        ticks = first.ticks[first.units == (unit := first.unit)]
        return np.diff(months_of(ticks) // unit if unit in PERIOD_NAMES else ticks)

    def index(self) -> Any:
        pandas, unit = require("pandas", "frames"), self.unit
        if unit == STEP:
            whole = not (self.ticks % SECOND).any()
            return pandas.Index(self.ticks // SECOND if whole else self.ticks / SECOND, name="step")
        if unit in _PANDAS_PERIODS:
            ordinals = months_of(self.ticks) // unit
            frequency = _PANDAS_PERIODS[unit]
            return pandas.PeriodIndex.from_ordinals(ordinals, freq=frequency, name="date")
        index = pandas.DatetimeIndex(self.ticks.view("M8[us]"), name="date", copy=False)
        if self.offset is None:
            return index
        return index.tz_localize(datetime.timezone(datetime.timedelta(minutes=self.offset)))

"""The user's arguments about the rows to come, matched to the dates that those rows will have."""

from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.errors import require
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data, read_exog, read_obs_scale, unlabel
from dlmcov.data.calendar import Calendar, is_repeated
from dlmcov.data.dates import is_dated
from dlmcov.data.labels import Labels, match_columns, match_rows
from dlmcov.data.row_times import as_duration, is_duration, read_times, steps_of


def _dates_among(arguments: dict[str, Any]) -> Any:
    given = (unlabel(x, name, missing=True)[2] for name, x in arguments.items() if x is not None)
    return next(filter(is_dated, given), None)


class Origin(NamedTuple):
    """The data after which a forecast starts."""

    shape: tuple[int, int, int]  # (B, T, p)
    n_exog: int
    labels: Labels
    calendar: Calendar | None
    batch: bool
    told: Any = None  # the dates of the rows to come, if an argument told them
    last_times: Array | None = None  # (B,), of a model in continuous time
    times: Array | None = None  # (B or 1, h): those of the rows to come

    def at_times(self, h: Any, times: Any, **arguments: Any) -> "Origin":
        """The origin of a forecast in continuous time.

        The rows lie at ``times``, or else at an argument's dates, or a duration or a unit apart.
        """
        last, scale, told = np.asarray(self.last_times), self.labels.date_scale, None
        if np.isnan(last).all():
            raise ValueError("the filter has no time to forecast from; give it a row first")
        last = np.nan_to_num(last, nan=np.nanmin(last))  # A member without rows has no other.
        last = last[:1] if (last == last[0]).all() else last
        if times is not None and not is_duration(times):
            count = np.shape(times)[-1] if np.ndim(times) else 1
            shape = self.shape[0], as_count(count if h is None else h, "h")
            found, _ = read_times(times, None, scale, shape, True)
        elif scale is not None and (told := _dates_among(arguments)) is not None:
            shape = self.shape[0], as_count(len(told) if h is None else h, "h")
            found, _ = read_times(told, None, scale, shape, True)
        elif times is not None and scale is None:
            raise ValueError(f"times is {times!r}, but the data's times were numbers; pass numbers")
        else:
            step = 1 if times is None else as_duration(times) / scale.nanoseconds
            found = last[:, None] + step * np.arange(1, as_count(h, "h") + 1)
        if told is None and len(found) == 1:
            steps_of(found, last, scale)  # This raises an error if they have no dates.
            told = found[0] if scale is None else scale.dates(found[0])
        return self._replace(told=told, last_times=last, times=found)

    def dated_by(self, h: int, **arguments: Any) -> "Origin":
        """The dates of an argument overrule a guess at the trading days."""
        if self.calendar is not None and self.calendar.is_guess:
            for name, argument in arguments.items():
                index = None if argument is None else unlabel(argument, name, missing=True)[2]
                is_whole = index is not None and is_dated(index) and len(index) == h
                if is_whole and not is_repeated(self.calendar, index, self.shape[1]):
                    return self._replace(told=require("pandas", "frames").Index(index))
        return self

    def dates(self, h: int) -> Any:
        """Return the labels of the next h rows, or None if they have no frequency."""
        if self.told is not None:
            return self.told
        return self.calendar and self.calendar.labels(self.shape[1], h)

    def read_future(self, h: int, exog: Any, obs_scale: Any) -> Data:
        """Return the next h rows, whose values are all missing."""
        (n_batch, n_rows, p), labels = self.shape, self.labels
        dates = None if exog is None and obs_scale is None else self.dates(h)
        values, _ = read_exog(self.n_exog, exog, (n_batch, h), labels.exog_names, dates)
        if values is not None:
            index, values = unlabel(exog, "exog", missing=False)[2], values.copy()
            if dates is None and is_repeated(self.calendar, index, n_rows):
                raise ValueError(
                    "exog is dated within the data; pass the regressors of the rows to come"
                )
        root = read_obs_scale(obs_scale, (n_batch, h, p), labels.names, dates)
        rows = np.broadcast_to(np.nan, (n_batch, h, p))
        future = Data(rows, values, root, Labels(labels.names, self.told))
        if self.times is None:
            return future
        return future.at_times(self.times, steps_of(self.times, self.last_times, labels.date_scale))

    def read_given(self, h: int, given: Any) -> Array:
        """A frame may leave out the series that are free throughout."""
        values, names, index = unlabel(given, "given", missing=True, are_steps=self.times is None)
        (n_batch, n_rows, p), dates = self.shape, self.dates(h)
        known = tuple(self.labels.series_names(p))
        if names and (self.labels.names or set(names) <= set(known)):
            free = tuple(name for name in known if name not in names)
            values = np.pad(values, [(0, 0), (0, len(free))], constant_values=np.nan)
            values = match_columns(values, names + free, known, "given")
        values = values[:, None] if values.ndim == 1 and p == 1 else values
        if values.shape not in ((h, p), (n_batch, h, p)):
            raise ValueError(
                f"given has shape {values.shape}; pass ({h}, {p}), with NaN where free"
            )
        if dates is None and is_repeated(self.calendar, index, n_rows):
            raise ValueError("given is dated within the data; pass values of the rows to come")
        return np.broadcast_to(match_rows(values, index, dates, "given"), (n_batch, h, p))

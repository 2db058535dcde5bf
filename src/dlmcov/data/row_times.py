"""When each row was observed, for a model in continuous time: the argument ``times``."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, as_floats, first_true
from dlmcov._base.errors import require
from dlmcov._base.types import Array, Flags
from dlmcov.data.calendar import Calendar, zone_name
from dlmcov.data.dates import date_text, is_dated
from dlmcov.data.labels import is_instance, match_rows

_ISO_DATE = re.compile(r"\d{4}-\d\d")


@dataclass(frozen=True)
class DateScale:
    """Reads dates as the units of time that have passed since an origin."""

    nanoseconds: int  # of the unit
    origin: str | None = None  # the first date that was read
    timezone: str | None = None

    @property
    def unit(self) -> Any:
        unit = require("pandas", "frames").Timedelta(self.nanoseconds, "ns")
        return unit if self.nanoseconds % 1000 else unit.as_unit("us")

    def _anchor(self) -> Any:
        return Calendar("datetime", str(self.origin), None, 1, self.timezone).anchor()

    def check(self) -> None:
        """Raise an error if one from a file is impossible."""
        as_count(self.nanoseconds, "the unit of time")
        if self.origin is not None:
            datetime.datetime.fromisoformat(self.origin)

    def read(self, dates: Any) -> tuple["DateScale", Array]:
        """Return the scale with its origin set, and the times of a pandas index."""
        scale, first = self, dates.min()
        if self.origin is None:
            if dates.isna().all():
                return self, np.full(len(dates), np.nan)
            zone = None if dates.tz is None else zone_name(dates.tz)
            scale = replace(self, origin=first.isoformat(), timezone=zone)
        origin = scale._anchor()
        if (dates.tz is None) != (origin.tz is None):
            raise ValueError(
                f"the date {date_text(first)} has {'no' if dates.tz is None else 'a'} time zone, "
                "unlike the earlier ones; give all of them a zone, or none"
            )
        return scale, np.asarray((dates - origin) / scale.unit, float)

    def dates(self, times: Array) -> Any:
        elapsed = np.rint(times * (self.nanoseconds / 1000)).astype("m8[us]")
        return self._anchor() + require("pandas", "frames").TimedeltaIndex(elapsed)


def offset_between(given: DateScale | None, known: DateScale | None) -> float:
    """Return what must be added to times on one scale, to put them on another."""
    if given is None or known is None or given.nanoseconds != known.nanoseconds or not known.origin:
        raise ValueError(
            "the two streams do not read dates in the same unit of time, or one has read none yet"
        )
    return float(known.read(given.dates(np.zeros(1)))[1][0])


def is_duration(times: Any) -> bool:
    if isinstance(times, str):
        return not _ISO_DATE.match(times)
    is_offset = is_instance(times, "pandas.tseries.offsets", "BaseOffset")
    return is_offset or isinstance(times, datetime.timedelta | np.timedelta64)


def as_duration(times: Any) -> int:
    """Return it in nanoseconds."""
    text = getattr(times, "freqstr", times)
    text = f"1{text}" if isinstance(text, str) and text.isalpha() else text
    try:
        text = re.sub(r"(?<=[\d ])d$", "D", text) if isinstance(text, str) else text
        nanoseconds = require("pandas", "frames").Timedelta(text).as_unit("ns").value
    except (ValueError, TypeError):
        nanoseconds = 0
    is_bare = isinstance(text, str) and not re.search("[A-Za-z:]", text)
    if nanoseconds <= 0 or is_bare:
        raise ValueError(
            f'times is {times!r}, which is no fixed length of time; pass one such as "1h" or '
            '"30D", or a number for each row'
        )
    return int(nanoseconds)


def scale_for(times: Any, known: DateScale | None) -> DateScale:
    """The scale of a duration, which must be the one that is already in use."""
    scale = DateScale(as_duration(times))
    if known is not None and known.nanoseconds != scale.nanoseconds:
        raise ValueError(
            f"times is {times!r}, but the model's unit of time is already {known.unit}; "
            "pass that, or leave it out"
        )
    return known or scale


def _as_dates(times: Any) -> Any:
    """Return a flat pandas index, or None if these are no dates."""
    if is_instance(times, "polars", "Series"):
        zone = getattr(times.dtype, "time_zone", None)
        dates = _as_dates(times.to_numpy())
        return dates.tz_localize("UTC").tz_convert(zone) if zone else dates
    values = times if is_dated(times) else np.asarray(times)
    first = values.flat[0] if not is_dated(values) and values.size else None
    is_date = isinstance(first, datetime.date) or is_instance(first, "pandas", "Period")
    if not (is_dated(values) or is_date or (isinstance(first, str) and _ISO_DATE.match(first))):
        return None
    pandas = require("pandas", "frames")
    dates = pandas.Index(np.ravel(values) if np.ndim(values) != 1 else values)
    return pandas.DatetimeIndex(dates.to_timestamp() if hasattr(dates, "to_timestamp") else dates)


def read_times(
    times: Any, index: Any, scale: DateScale | None, shape: tuple[int, int], has_begun: bool
) -> tuple[Array, DateScale | None]:
    """Return the times as numbers, ``(B or 1, T)``, and the scale of the dates if they are dates.

    ``has_begun`` says that earlier rows had times, so that these must be of the same kind.
    """
    if times is None or is_duration(times):
        if times is not None and (scale is not None or not has_begun):
            scale = scale_for(times, scale)
        if scale is None or not is_dated(index):
            remedy = "dates" if scale and scale.origin else "numbers"
            raise ValueError(
                f"the rows need their times: pass times= as {remedy}, one for each row"
                + ", or a frame that has dates" * (scale is not None)
            )
        times = index
    given = times.index if is_instance(times, "pandas", "Series") else None
    if (dates := _as_dates(times)) is not None:
        if scale is None:
            remedy = 'give the data these dates as their index, and pass a unit such as times="1h"'
            raise ValueError(
                "times has dates, but no unit of time to read them in; "
                + ("the earlier times were numbers, so pass numbers" if has_begun else remedy)
            )
        scale, values = scale.read(dates)
        values = values.reshape(np.shape(times))
    elif scale is not None:
        raise ValueError("times has numbers, but the filter reads dates; pass dates")
    else:
        values = as_floats(times, "times", missing=True)
    n_batch, n_rows = shape
    if values.shape not in ((n_rows,), (1, n_rows), (n_batch, n_rows)) + ((),) * (n_rows == 1):
        own = f", or ({n_batch}, {n_rows}) to give each member its own" * (n_batch > 1)
        raise ValueError(f"times has shape {values.shape}; pass ({n_rows},){own}")
    values = match_rows(values.reshape(-1, n_rows, 1), given, index, "times")
    return np.array(values[:, :, 0], order="C"), scale


def time_text(time: float, scale: DateScale | None) -> str:
    return f"{time:.15g}" if scale is None else date_text(scale.dates(np.array([time]))[0])


def steps_of(
    times: Array,
    last: Array | None = None,
    scale: DateScale | None = None,
    empty: Flags | None = None,
) -> Array:
    """Return the step that leads to each row, from the ``last`` time of each member or from NaN.

    The first step is one unit. A row that is ``empty`` may lack its time, and then takes no step.
    """
    is_absent = np.isnan(times)
    if is_absent.any() and (lacks := is_absent & (True if empty is None else ~empty)).any():
        member, row = first_true(lacks)
        raise ValueError(
            f"times is missing in row {row}{f' of member {member}' * (len(lacks) > 1)}; only a row "
            "of data without values may lack its time"
        )
    last = np.full(1, np.nan) if last is None else last
    both = np.empty((max(len(times), len(last)), 1 + times.shape[1]))
    both[:, 0], both[:, 1:] = last, times
    before = np.fmax.accumulate(both[:, :-1], axis=1) if times.shape[1] > 1 else both[:, :1]
    steps = times - before
    if (wrong := steps <= 0).any():
        member, row = first_true(wrong)
        now, earlier = (time_text(x, scale) for x in (both[member, row + 1], before[member, row]))
        raise ValueError(
            f"times must rise, but {now} in row {row}{f' of member {member}' * (len(both) > 1)} "
            f"follows {earlier}; sort the rows, and keep one for each time"
        )
    return np.where(np.isnan(steps), ~is_absent, steps)


def usual_steps(steps: Array) -> Array:
    """Return each member's median step, ``(B, 1)``, without the first and those of no length."""
    is_step = (steps > 0) & ((steps > 0).cumsum(axis=1) > 1)
    middle = is_step.sum(axis=1, keepdims=True) // 2
    medians = np.take_along_axis(np.sort(np.where(is_step, steps, np.inf), axis=1), middle, 1)
    return np.where(medians < np.inf, medians, 1)

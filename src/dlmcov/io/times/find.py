"""Which of a table's columns hold its time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dlmcov._base.errors import require
from dlmcov.data.text.dates import read_dates
from dlmcov.data.text.kinds import DATE, EMPTY, NUMERAL, TEXT
from dlmcov.data.text.words import is_about_the_record, is_like_time, role_of
from dlmcov.data.ticks import DAY
from dlmcov.data.times import NONE, YEAR, Times
from dlmcov.io.reading import Reading
from dlmcov.io.strips import Strip, find_strips
from dlmcov.io.times.numbered import Guess, as_steps, guesses, runs_like_time
from dlmcov.io.times.parts import filled_down, refine

_SEARCHED = 50  # columns, from the left
_GLANCE = 2000  # rows
_WHOLE_TIMES = ("year", "period", "time", "date")  # roles that need no other column
_FIELDS = {
    role: role.replace(" ", "_")
    for role in ("year", "quarter", "month", "day", "day of year", "hour", "minute")
}


@dataclass(frozen=True)
class Timing:
    times: Times
    strips: list[Strip]  # that it was read from, the coarsest first
    needs_name: bool = False  # whether any rising series in their range could be read so

    def check(self) -> None:
        """Refuse a row without a time."""
        if self.times.n_valid < len(self.times):
            row = int(np.argmin(self.times.units))
            text = " ".join(strip.text(row) for strip in self.strips)
            raise ValueError(
                f"has {text!r} in {self.strips[0].place(row)}, which is not a date like the "
                "others; correct it, or name the column of dates with time (--time)"
            )


def beside_the_time(strips: list[Strip], timing: Timing | None) -> list[Strip]:
    return [strip for strip in strips if not timing or strip not in timing.strips]


def is_spelled(strip: Strip) -> bool:
    """Years may stand among the dates."""
    glance = strip.part(slice(None, None, len(strip.rows) // _GLANCE + 1))
    dates, filled = glance.count(DATE), len(glance) - glance.count(EMPTY)
    return 2 * dates > filled or (dates > 0 and 2 * (dates + glance.count(NUMERAL)) > filled)


def _guesses(strip: Strip, is_date: bool) -> Iterator[Guess]:
    values = strip.numbers()
    known = np.isfinite(values)
    if known.all():
        yield from guesses(values, is_date, strip.sheet.epoch)
    elif known.any() and 2 * known.sum() > len(strip) - strip.count(EMPTY):
        for guess in guesses(values[known], is_date, strip.sheet.epoch):
            times = Times.of(np.zeros(len(values)), known, NONE)
            times.ticks[known], times.units[known] = guess.times.ticks, guess.times.units
            yield guess._replace(times=times)


def repeats_the_time(strip: Strip, times: Times) -> bool:
    """Whether a column does, like a decimal date beside a year and a month."""
    glance = strip.part(slice(_GLANCE))
    ticks = times.ticks[: len(glance)]
    if (role := role_of(strip.name)) in _FIELDS:
        dates = require("pandas", "cli").DatetimeIndex(ticks.view("M8[us]"))
        return bool(np.abs(glance.numbers() - getattr(dates, _FIELDS[str(role)])).max() <= 1)
    return len(ticks) > 3 and any(
        guess.times.n_valid == len(ticks) and np.abs(guess.times.ticks - ticks).max() <= 31 * DAY
        for guess in _guesses(glance, is_date=True)
    )


def _is_orderly(times: Times) -> bool:
    """Whether they mostly run one way, or come round again, as a series named "time" would not."""
    signs = np.sign(times.steps())
    return bool(abs(signs.sum()) >= 0.7 * np.abs(signs).sum() or 3 * times.n_repeats() > len(times))


def _refined(times: Times, strip: Strip, strips: list[Strip], is_told: bool = False) -> Timing:
    """A year or a day may be written only where it begins."""
    if strip.count(EMPTY):
        whole = times[filled_down(np.arange(len(times)), strip.kinds == EMPTY)]
        finer, used = refine(whole, [strip], strips, is_told)
        if len(used) > 1:
            return Timing(finer, used)
    return Timing(*refine(times, [strip], strips, is_told))


def _from_numbers(
    strip: Strip, strips: list[Strip], reading: Reading, is_named: bool, is_told: bool = False
) -> Timing | None:
    """Without a name that says so, the numbers must also run as times do."""
    is_date = is_told or (is_named and role_of(strip.name, *strip.aliases) != "year")
    if next(_guesses(strip.part(slice(_GLANCE)), is_date), None) is None:
        return None
    for guess in _guesses(strip, is_date):
        if guess.times.n_valid < 0.9 * strip.count(NUMERAL) or (guess.needs_name and not is_named):
            continue
        found = _refined(guess.times, strip, strips, is_told)
        if guess.how in ("year.month", "year.quarter", "month.year"):  # Many numbers fit these.
            fits = found.times.is_monotone
        else:
            fits = is_told or not is_date or _is_orderly(found.times)
        if (is_named and fits) or guess.is_sure or runs_like_time(found.times):
            if guess.how:
                where = f"column {strip.name!r}" if strip.name else "the times"
                reading.note(f"read {where} as {guess.how}")
            return replace(found, needs_name=guess.needs_name)
    return None


def _from_dates(
    strip: Strip, strips: list[Strip], reading: Reading, is_told: bool = False
) -> Timing | None:
    times = read_dates(strip, reading)
    is_mostly_dates = 2 * strip.count(DATE) > len(strip)
    if not (is_mostly_dates or 2 * times.n_valid > len(strip) - strip.count(EMPTY)):
        return None
    if not is_mostly_dates and times.unit == YEAR and not runs_like_time(times):
        return None if not role_of(strip.name, *strip.aliases) else _refined(times, strip, strips)
    return _refined(times, strip, strips, is_told)


def read_time(
    strip: Strip, strips: list[Strip], reading: Reading, is_told: bool = False
) -> Timing | None:
    """The times, if any, in a strip that is known to hold nothing else."""
    if is_spelled(strip):
        return _from_dates(strip, strips, reading, is_told)
    return _from_numbers(strip, strips, reading, True, is_told)


def _as_told(strips: list[Strip], reading: Reading) -> Timing:
    chosen = find_strips(strips, reading.time, "time")
    for strip in sorted(chosen, key=lambda strip: role_of(strip.name) not in _WHOLE_TIMES):
        found = read_time(strip, chosen, reading, True)
        if found and (len(found.strips) == len(chosen) or all(map(is_spelled, chosen))):
            return found
    if len(chosen) == 1 and 2 * chosen[0].count(NUMERAL) > len(chosen[0]):
        return Timing(as_steps(chosen[0].numbers()), chosen)
    example = " ".join(strip.text(0) for strip in chosen)
    raise ValueError(
        f"has no times in {reading.time}, which begins {example!r}; check time (--time)"
    )


def _candidates(strips: list[Strip], reading: Reading) -> Iterator[tuple[Timing | None, Reading]]:
    """The likeliest first."""
    spelled = [strip for strip in strips if is_spelled(strip)]
    for strip in spelled:
        if not is_about_the_record(strip.name):
            yield _from_dates(strip, strips, trial := reading.trial()), trial
    is_leading = True  # Only labels and counts have come before.
    for place, strip in enumerate(strips):
        names, glance = (strip.name, *strip.aliases), strip.part(slice(_GLANCE))
        if strip in spelled or glance.count(TEXT) >= glance.count(NUMERAL):
            continue
        is_named = role_of(*names) in _WHOLE_TIMES or (place == 0 and is_like_time(*names))
        if len(strips) > 1 and (is_leading or is_like_time(*names)):
            yield _from_numbers(strip, strips, trial := reading.trial(), is_named), trial
        is_leading = is_leading and place < 4 and not (glance.numbers() % 1 > 0).any()
    for strip in spelled:
        if is_about_the_record(strip.name):
            yield _from_dates(strip, strips, trial := reading.trial()), trial


def find_time(strips: list[Strip], reading: Reading) -> Timing | None:
    """The first that tells the rows apart, or else the first that varies."""
    if reading.time is not None:
        return _as_told(strips, reading)
    searched = strips[:_SEARCHED] + [s for s in strips[_SEARCHED:][-3:] if is_spelled(s)]
    best: tuple[Timing, Reading] | None = None
    for found, trial in _candidates(searched, reading):
        if found is None:
            continue
        repeats = found.times.n_repeats()
        if best is None or (
            2 * (len(found.times) - repeats) > 3 * (len(found.times) - best[0].times.n_repeats())
            and not is_about_the_record(found.strips[0].name)
        ):
            best = found, trial
        if not repeats:
            break
    if best is None:
        return None
    reading.adopt(best[1])
    return best[0]

"""The calendar of one series of a long table, whose other series may keep to others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dlmcov._base.types import Integers
from dlmcov.data.times import DAY, PERIOD_NAMES, STEP, Times, add_months, months_of

_TAIL = 30  # times that show a lattice's frequency


class Lattice(NamedTuple):
    places: Integers  # of each time; those in between are gaps
    tail: Times  # its last points, or the times themselves if they are irregular


def _usual_step(counts: Integers) -> int | None:
    """If all others are multiples of it."""
    steps = np.diff(counts)
    step = int(steps.min())
    return (
        step
        if 3 * np.count_nonzero(steps == step) > len(steps) and not (steps % step).any()
        else None
    )


def _is_for_trading(ticks: Integers, step: int) -> bool:
    """Whether weekends or nights are left out, which are no gaps."""
    days = ticks // DAY
    if step > DAY or days[-1] - days[0] == 0 or ticks[-1] - ticks[0] == step * (len(ticks) - 1):
        return False
    skips_days = days[-1] - days[0] >= 7 and len(np.unique(days % 7)) < 7
    return bool(skips_days or len(np.unique(ticks % DAY)) < DAY // step)


def lattice_of(times: Times) -> Lattice:
    """Of times that rise."""
    ticks, back = times.ticks, np.arange(1 - _TAIL, 1)
    irregular = Lattice(np.arange(len(ticks)), times)
    units = np.full(_TAIL, times.unit, np.uint8)
    if times.unit in PERIOD_NAMES:
        tail = add_months(np.full(_TAIL, ticks[-1]), times.unit * back)
        return Lattice((months_of(ticks) - months_of(ticks[:1])) // times.unit, Times(tail, units))
    if len(ticks) < 2:
        return irregular
    for shift in (0, DAY) if times.unit != STEP else ():  # the day after a month's end is a first
        months = months_of(ticks + shift)
        is_monthly = np.ptp(add_months(ticks + shift, -months)) == 0
        if is_monthly and (step := _usual_step(months)):
            tail = add_months(np.full(_TAIL, ticks[-1] + shift), step * back) - shift
            return Lattice((months - months[0]) // step, replace(times, ticks=tail, units=units))
    step = _usual_step(ticks)
    if step is None or (times.unit != STEP and _is_for_trading(ticks, step)):
        return irregular
    places = (ticks - ticks[0]) // step
    if places[-1] > 20 * len(ticks):
        return irregular
    return Lattice(places, replace(times, ticks=ticks[-1] + step * back, units=units))

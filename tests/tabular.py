"""Two series, and ways to write them as a file."""

import numpy as np
import pandas as pd

N = 30
_WALKS = np.random.default_rng(3).normal(size=(N, 2)).cumsum(axis=0)
VALUES = np.round(_WALKS + np.array([40, 15]), 2)
NAMES = ["tin", "zinc"]
YEARS = pd.date_range("1990", periods=N, freq="YS")
QUARTERS = pd.date_range("2011-07", periods=N, freq="QS")
MONTHS = pd.date_range("2018-03", periods=N, freq="MS")
DAYS = pd.date_range("2020-02-10", periods=N)
HOURS = pd.date_range("2020-02-28 09:00", periods=N, freq="h")


def spell(form, date):
    if callable(form):
        return form(date)
    return date.strftime(form.replace("%q", str(date.quarter)))


def down(header, form, dates, row="{t},{a},{b}", values=VALUES):
    rows = (
        row.format(i=i, t=spell(form, date), a=a, b=b)
        for i, (date, (a, b)) in enumerate(zip(dates, values, strict=False))
    )
    return "\n".join([header, *rows]).lstrip("\n") + "\n"


def across(corner, form, dates, labels=NAMES, mark=",", cell="{}"):
    rows = [[corner, *(spell(form, date) for date in dates)]]
    rows += [[label, *map(cell.format, own)] for label, own in zip(labels, VALUES.T, strict=True)]
    return "".join(mark.join(row) + "\n" for row in rows)


def long(header, form, dates, row="{s},{t},{v}", by_time=False):
    cells = [(i, j) for j in range(2) for i in range(N)]
    rows = (
        row.format(n=n, j=j, s=NAMES[j], t=spell(form, dates[i]), v=VALUES[i, j])
        for n, (i, j) in enumerate(sorted(cells) if by_time else cells)
    )
    return "\n".join([header, *rows, ""])


def starts(frame):
    index = frame.index
    assert isinstance(index, pd.DatetimeIndex | pd.PeriodIndex), "no dates were found"
    return list(index.to_timestamp() if hasattr(index, "to_timestamp") else index.tz_localize(None))


def assert_reads_as(frame, dates, values=VALUES, names=NAMES):
    assert list(frame) == names
    assert starts(frame) == list(dates)
    np.testing.assert_array_equal(frame, values)


def notices(frame):
    return "\n".join(frame.attrs["notices"])

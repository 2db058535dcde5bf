"""One reading of a file: what the caller specified, and what the reader has to tell."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dlmcov._base.checks import as_count, check_choice
from dlmcov.data.text.spelled import DateOptions

FREQUENCIES = ("yearly", "half-yearly", "quarterly", "monthly", "weekly", "daily", "hourly")
_SHORT = dict(zip("ysqmwdh", FREQUENCIES, strict=True)) | {"a": "yearly", "annual": "yearly"}


def listed(items: Sequence[Any], most: int = 8) -> str:
    rest = f" and {len(items) - most:,} more" * (len(items) > most)
    return ", ".join(map(str, items[:most])) + rest


def quoted(names: Sequence[str], most: int = 8) -> str:
    return listed([repr(name) for name in names], most)


def lines(rows: Any) -> str:
    shown = ", ".join(str(row + 1) for row in rows[:8]) + ", ..." * (len(rows) > 8)
    return f"line{'s' * (len(rows) > 1)} {shown}"


def _as_names(names: Any) -> list[str] | None:
    if names is None:
        return None
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return [str(name) for name in names] if several else [str(names)]


@dataclass
class Reading(DateOptions):
    """The arguments are those of `read_table`."""

    columns: Any = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Any = ()
    series: Any = None
    time: Any = None
    value: Any = None
    orientation: str | None = None
    top_row: str | None = None
    table: int | str | None = None
    frequency: str | None = None
    keeps_constants: bool = False  # of a long table, in which every series is meant
    keeps_groups: bool = False  # of a long table's series, as parts of their names
    drops_bookkeeping: bool = False  # counters and flags, which nobody forecasts
    left_out: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        for name in ("columns", "missing", "series", "time", "value"):
            setattr(self, name, _as_names(getattr(self, name)))
        if self.frequency is not None:
            self.frequency = _SHORT.get(str(self.frequency).lower(), self.frequency)
        for name, choices in {
            "decimal": (".", ","),
            "orientation": ("down", "across"),
            "top_row": ("names", "data"),
            "frequency": FREQUENCIES,
            "fiscal": ("start", "end"),
        }.items():
            if getattr(self, name) is not None:
                check_choice(getattr(self, name), name, choices)
        year = self.first_year
        if year is not None and not 1000 <= as_count(year, "first_year") < 2900:
            raise ValueError(f"first_year must be a year such as 1950, not {self.first_year}")

    def trial(self) -> "Reading":
        """Return the same settings, with notices that can be dropped."""
        return replace(self)

    def adopt(self, trial: "Reading") -> None:
        for notice in trial.notices:
            self.note(notice)
        self.left_out += trial.left_out

    def skip(self, rows: Any, why: str) -> None:
        if len(rows):
            self.note(f"skipped {lines(rows)} ({why})")

    def leave_out(self, names: Sequence[str], why: str) -> None:
        if names:
            self.note(f"left out ({why}): {quoted(names, 12)}")
            self.left_out.append(f"{quoted(names, 3)} ({why})")

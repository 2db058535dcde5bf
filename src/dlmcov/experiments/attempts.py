"""Running a function on a batch of replications, and finding those on which it fails or warns."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from time import perf_counter
from typing import NamedTuple

import numpy as np

from dlmcov._base.recording import recorded_warnings
from dlmcov._base.threads import callers_cancelled
from dlmcov._base.types import Array

_PARTS = 16  # into which a batch is split, so that a replication is run three or four times at most


class Refusal(Exception):
    """Carries an error that is the caller's to mend, and no failure of a replication."""


class Results(NamedTuple):
    """What became of some replications. The messages are by their places among these."""

    values: Array  # NaN where there is an error
    seconds: Array
    errors: dict[int, str]
    warnings: dict[int, str]

    @classmethod
    def joined(cls, parts: Sequence["Results"]) -> "Results":
        firsts = np.cumsum([0, *(len(part.values) for part in parts)]).tolist()
        errors, warnings = (
            {
                first + i: text
                for first, own in zip(firsts, each, strict=False)
                for i, text in own.items()
            }
            for each in ([part.errors for part in parts], [part.warnings for part in parts])
        )
        values, seconds = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
        return cls(values, seconds, errors, warnings)


def _text(problem: BaseException) -> str:
    return f"{type(problem).__name__}: {problem}"


class Attempt(NamedTuple):
    """``run(first, stop)`` gives those replications' values, and any errors that it has flagged."""

    run: Callable[[int, int], tuple[Array, dict[int, str]]]
    shape: tuple[int, ...]  # of one value
    names_members: bool = False  # whether the members that a warning names are these replications

    def __call__(self, first: int, stop: int, only_warnings: bool = False) -> Results:
        """A batch that raises or warns is run again in parts, down to single replications."""
        if (cancelled := callers_cancelled()) and cancelled():
            raise CancelledError
        n, failure = stop - first, None
        with recorded_warnings() as caught, np.errstate(all="warn", under="ignore"):
            start = perf_counter()
            try:
                values, errors = self.run(first, stop)
            except (Refusal, CancelledError, MemoryError, ImportError):
                raise  # The last two depend on the machine, so they must not be stored as results.
            except Exception as error:
                values, errors = np.full((n, *self.shape), np.nan), {0: (failure := _text(error))}
            seconds = np.full(n, (perf_counter() - start) / n)
        if failure and n > 1:
            return self._in_parts(first, stop, only_warnings)
        is_lost = np.isnan(values)
        for i in np.flatnonzero(is_lost.reshape(n, -1).any(axis=1)).tolist() * bool(is_lost.any()):
            errors.setdefault(i, "it returned NaN")
        values[list(errors)] = np.nan
        named = [w for w in caught if self.names_members and hasattr(w, "_members")]
        warnings = {
            i: _text(type(warning)(text))
            for warning in named[::-1] * (not only_warnings)
            for i, text in vars(warning)["_members"].items()
        }
        if others := [warning for warning in caught if warning not in named]:
            own = self._in_parts(first, stop, True).warnings if n > 1 else {}
            warnings |= own or dict.fromkeys(range(n), _text(others[0]))
        return Results(values, seconds, errors, warnings)

    def _in_parts(self, first: int, stop: int, only_warnings: bool) -> Results:
        step = -((first - stop) // _PARTS)
        starts = range(first, stop, step)
        return Results.joined([self(i, min(i + step, stop), only_warnings) for i in starts])

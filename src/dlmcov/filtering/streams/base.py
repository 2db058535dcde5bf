"""What `OnlineFilter` and `OnlineAuto` share: changes that are whole or do not happen."""

import os
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, TypeVar

from dlmcov.data.arrays import Data, Sizes
from dlmcov.data.calendar import Calendar, extend_calendar
from dlmcov.data.rows import read_rows
from dlmcov.filtering.streams.update import Update

Snapshot = TypeVar("Snapshot", bound=Any)  # a named tuple with `n_rows`, `labels` and `calendar`
Result = TypeVar("Result")


class Stream(ABC, Generic[Snapshot]):
    def __init__(self, snapshot: Snapshot) -> None:
        self._lock, self._busy = threading.RLock(), False
        self._hold(snapshot)
        _STREAMS.add(self)

    @abstractmethod
    def _hold(self, snapshot: Snapshot) -> None:
        """Keep it by one assignment, as a signal handler may run between any two."""

    @abstractmethod
    def _snapshot(self) -> Snapshot:
        """Return one that no later change of the stream touches."""

    @abstractmethod
    def _advance(self, snapshot: Snapshot, data: Data, single: bool) -> tuple[Snapshot, Update]:
        """Return the snapshot after these rows, and how they compared with their forecasts."""

    def _calendar_after(self, snapshot: Snapshot, index: Any) -> Calendar | None:
        return extend_calendar(snapshot.calendar, index, snapshot.n_rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._snapshot(),)

    def _change(self, change: Callable[[Snapshot], tuple[Snapshot, Result]]) -> Result:
        with self._lock:
            if self._busy:  # The lock lets its thread in again if a signal interrupts a change.
                raise RuntimeError(
                    "the filter is in the middle of a change; a signal handler may read it or "
                    "save it, but not change it"
                )
            self._busy = True
            try:
                after, result = change(self._snapshot())
                self._hold(after)
            finally:
                self._busy = False
        return result

    def _update(self, sizes: Sizes, rows: Any, exog: Any, obs_scale: Any = None) -> Update:
        def change(before: Snapshot) -> tuple[Snapshot, Update]:
            data, single = read_rows(sizes, rows, exog, before.labels, obs_scale)
            calendar = self._calendar_after(before, data.labels.index)
            after, update = self._advance(before, data, single)
            labels = replace(data.labels, index=None)
            return after._replace(labels=labels, calendar=calendar), update

        return self._change(change)


_STREAMS: weakref.WeakSet[Stream[Any]] = weakref.WeakSet()


def _forget_other_threads() -> None:
    """In a forked child, the changes that other threads had under way never happen."""
    for stream in _STREAMS:
        if stream._lock.acquire(blocking=False):
            stream._lock.release()
        else:
            stream._lock, stream._busy = threading.RLock(), False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)

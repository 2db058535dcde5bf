"""What all streams share: changes that are whole or do not happen."""

import os
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Snapshot = TypeVar("Snapshot", bound=Any)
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

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._snapshot(),)

    def _alone(self, change: Callable[[], Result]) -> Result:
        """Make a change while no other is under way."""
        with self._lock:
            if self._busy:  # The lock lets its thread in again if a signal interrupts a change.
                raise RuntimeError(
                    "the filter is in the middle of a change; a signal handler may read it or "
                    "save it, but not change it"
                )
            self._busy = True
            try:
                return change()
            finally:
                self._busy = False

    def _change(self, change: Callable[[Snapshot], tuple[Snapshot, Result]]) -> Result:
        """Replace the snapshot by what ``change`` makes of it."""

        def replace_snapshot() -> Result:
            after, result = change(self._snapshot())
            self._hold(after)
            return result

        return self._alone(replace_snapshot)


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

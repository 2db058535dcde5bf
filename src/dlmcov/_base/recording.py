"""Recording one thread's warnings. `warnings.catch_warnings` would take every thread's."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Python hides these by default, as they are about the code and not its results.
_HIDDEN = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning


class _Thread(threading.local):
    caught: list[Warning] | None = None


_THREAD = _Thread()


class _MatchesOnRecordingThreads(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _THREAD.caught is not None and not issubclass(category, _HIDDEN)


class _Recorded(Warning, metaclass=_MatchesOnRecordingThreads):
    """As a filter's category, it leaves other threads to the filters that follow."""


class _Hook:
    """Stands for `warnings.showwarning` while any thread records."""

    lock = threading.Lock()
    users = 0

    def __init__(self, show: Any) -> None:
        self.show = show

    def __call__(self, message: Any, category: type[Warning], *where: Any, **named: Any) -> None:
        if _THREAD.caught is not None and issubclass(category, _Recorded):
            _THREAD.caught.append(message)
        else:
            self.show(message, category, *where, **named)


@contextmanager
def recorded_warnings() -> Iterator[list[Warning]]:
    """Collect this thread's warnings, whatever the filters say, in place of showing them."""
    with _Hook.lock:
        _Hook.users += 1
        if not isinstance(warnings.showwarning, _Hook):
            warnings.showwarning = _Hook(warnings.showwarning)
        # Adding the filter again would take it out for a moment, while others record.
        if not (warnings.filters and warnings.filters[0][2] is _Recorded):
            warnings.simplefilter("always", _Recorded)
    outer = _THREAD.caught
    caught: list[Warning] = []
    _THREAD.caught = caught
    try:
        yield caught
    finally:
        _THREAD.caught = outer
        with _Hook.lock:
            _Hook.users -= 1
            if not _Hook.users:
                filters: Any = warnings.filters
                filters[:] = [entry for entry in filters if entry[2] is not _Recorded]
                if isinstance(warnings.showwarning, _Hook):
                    warnings.showwarning = warnings.showwarning.show

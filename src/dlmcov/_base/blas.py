"""A context that holds BLAS to one thread, whether its setting is per process or per thread."""

import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, NamedTuple

_SMALL_FOR_BLAS = 16  # no BLAS starts threads for matrices of this size
ANY_SIZE = 2**31  # for code whose matrices are unknown, such as a user's


class _Library(NamedTuple):
    get_count: Callable[[], int | None]
    set_count: Callable[[int], Any]
    is_per_thread: bool


@cache
def _libraries() -> list[_Library]:
    """The BLAS libraries that are loaded. threadpoolctl's `limit` is slow, as it asks for more."""
    from threadpoolctl import ThreadpoolController

    return [
        _Library(
            blas.get_num_threads,
            # From 3.8 on, OpenBLAS's public setter obeys only the first thread that used it.
            getattr(blas, "_real_set_num_threads", blas.set_num_threads),
            blas.internal_api == "mkl" or getattr(blas, "threading_layer", None) == "openmp",
        )
        for blas in ThreadpoolController().select(user_api="blas").lib_controllers
    ]


class _Holders:
    """Counts overlapping users, so that the last to leave restores the settings."""

    def __init__(self, is_per_thread: bool) -> None:
        self.is_per_thread = is_per_thread
        self.users = 0
        self.changed: list[tuple[_Library, int]] = []

    def enter(self) -> None:
        if self.users == 0:
            concerned = (blas for blas in _libraries() if blas.is_per_thread == self.is_per_thread)
            self.changed = [(blas, n) for blas in concerned if (n := blas.get_count() or 1) > 1]
            for blas, _ in self.changed:
                blas.set_count(1)
        self.users += 1

    def leave(self) -> None:
        self.users -= 1
        if self.users == 0:
            for blas, count in self.changed:
                blas.set_count(count)


class _ThreadsHolders(_Holders, threading.local):
    pass


class _Limit:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.process, self.thread = _Holders(False), _ThreadsHolders(True)

    def __enter__(self) -> None:
        with self.lock:
            self.process.enter()
        self.thread.enter()

    def __exit__(self, *_: object) -> None:
        self.thread.leave()
        with self.lock:
            self.process.leave()

    def forget_other_threads(self) -> None:
        """In a forked child, the other threads that held the limit or the lock are gone."""
        self.lock = threading.Lock()
        if self.process.users > self.thread.users:
            self.process.users = self.thread.users + 1
            self.process.leave()


_LIMIT, _NO_LIMIT = _Limit(), nullcontext()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.forget_other_threads)


def serial_blas(matrix_size: int) -> AbstractContextManager[None]:
    """BLAS threads would fight ours, and would make rounding depend on their number."""
    return _LIMIT if matrix_size > _SMALL_FOR_BLAS else _NO_LIMIT


def callers_limit() -> AbstractContextManager[None]:
    """Return the limit if this thread holds it, for a worker thread, which inherits no setting."""
    return _LIMIT if _LIMIT.thread.users else _NO_LIMIT

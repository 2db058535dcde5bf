"""Running independent jobs on threads or an executor, with BLAS kept to one thread."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from typing import Any, TypeAlias, TypeVar

from dlmcov._base.checks import as_count

Job = TypeVar("Job")
Result = TypeVar("Result")
Cancelled: TypeAlias = Callable[[], bool] | None

_SMALL_FOR_BLAS = 16  # no BLAS starts threads for matrices of this size


def thread_count(n_threads: int | None) -> int:
    """``None`` means every processor that this process may use."""
    if n_threads is not None:
        return as_count(n_threads, "n_threads")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasLimit:
    """One limit shared by overlapping calls, so that the last to leave restores the setting."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.counts: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                # threadpoolctl's own `limit` asks each library for much more, which is slow.
                self.counts = [(blas, blas.get_num_threads()) for blas in _blas_libraries()]
                for blas, _ in self.counts:
                    blas.set_num_threads(1)
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                for blas, count in self.counts:
                    blas.set_num_threads(count)

    def forget_other_threads(self) -> None:
        """In a forked child, the threads that held the limit or the lock are gone."""
        self.lock = threading.Lock()
        if self.users > 0:
            self.users = 1
            self.__exit__()


_blas_limit, _NO_LIMIT = _BlasLimit(), nullcontext()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas_limit.forget_other_threads)


def serial_blas(matrix_size: int) -> AbstractContextManager[None]:
    """BLAS threads would fight ours, and would make rounding depend on their number."""
    return _blas_limit if matrix_size > _SMALL_FOR_BLAS else _NO_LIMIT


def map_in_order(
    executor: Executor, function: Callable[[Job], Result], jobs: Iterable[Job], window: int
) -> Generator[Result, None, None]:
    """Like ``executor.map``, with at most ``window`` jobs submitted and not yet collected."""
    pending: deque[Future[Result]] = deque()
    try:
        for job in jobs:
            pending.append(executor.submit(function, job))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


class _Pool(ThreadPoolExecutor):
    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        """Once the main thread has ended, pools take no more work; the caller then does it."""
        try:
            return super().submit(function, *arguments, **keywords)
        except RuntimeError as refusal:
            if "cannot schedule" not in str(refusal):
                raise
        done: Future[Any] = Future()
        done.set_result(function(*arguments, **keywords))
        return done


def map_on_threads(
    function: Callable[[Cancelled, Job], Result], jobs: Sequence[Job], n_threads: int
) -> Generator[Result, None, None]:
    """``function(cancelled, job)`` for each job, in order.

    The pool lives for one call, so there is none to be broken by a fork. When the caller is
    interrupted or a job fails, ``cancelled()`` turns true and the kernels return.
    """
    n_threads = min(n_threads, len(jobs))
    if n_threads <= 1:
        yield from (function(None, job) for job in jobs)
        return
    stop = threading.Event()
    with _Pool(n_threads, thread_name_prefix="dlmcov") as pool:
        try:
            yield from map_in_order(pool, partial(function, stop.is_set), jobs, 4 * n_threads)
        finally:
            stop.set()


@contextmanager
def progress_bar(total: int, unit: str, show: bool | None) -> Iterator[Callable[[int], None]]:
    """A function to call as work is done. By default only long, watched runs show a bar."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else show):
        yield lambda _: None
        return
    from tqdm import tqdm

    lock = threading.Lock()
    with tqdm(total=total, unit=unit, delay=0 if show else 1, leave=False) as bar:

        def advance(amount: int) -> None:
            with lock:
                bar.update(amount)

        yield advance

"""Running independent jobs on threads or an executor."""

import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar

from dlmcov._base.blas import callers_limit
from dlmcov._base.checks import as_count

Job = TypeVar("Job")
Result = TypeVar("Result")
Cancelled: TypeAlias = Callable[[], bool] | None


class _Job(threading.local):
    cancelled: Cancelled = None


_JOB = _Job()


def callers_cancelled() -> Cancelled:
    """Within a job on one of our threads, whatever the job calls stops with it."""
    return _JOB.cancelled


def thread_count(n_threads: int | None) -> int:
    """``None`` means every processor that this process may use."""
    if n_threads is not None:
        return as_count(n_threads, "n_threads")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _call(_token: str, function: Callable[[Job], Result], job: Job) -> Result:
    return function(job)


def _next(queue: SimpleQueue[Result]) -> Result:
    """Wait in short turns. Once Polars has set its handler, Ctrl-C no longer ends a wait."""
    while True:
        with suppress(Empty):
            return queue.get(timeout=0.1)


def _result(future: Future[Result]) -> Result:
    done: SimpleQueue[Future[Result]] = SimpleQueue()
    future.add_done_callback(done.put)
    _next(done)
    return future.result()


def _submit(executor: Executor, function: Callable[[Job], Result], job: Job) -> Future[Result]:
    token = os.urandom(16).hex()  # Dask merges equal calls, and would cancel them together.
    return executor.submit(_call, token, function, job)


def _collect(
    future: Future[Result], executor: Executor, function: Callable[[Job], Result], job: Job
) -> Result:
    """A job that fails on a caller's executor is submitted once more.

    Dask reports an error for a finished job if its worker dies while the result is being fetched.
    """
    try:
        return _result(future)
    except Exception as error:
        if isinstance(executor, _Pool) or isinstance(error, BrokenExecutor):
            raise
    return _result(_submit(executor, function, job))


def map_in_order(
    executor: Executor, function: Callable[[Job], Result], jobs: Iterable[Job], window: int
) -> Generator[Result, None, None]:
    """Map like ``executor.map``, with at most ``window`` jobs submitted and not yet collected."""
    pending: dict[Future[Result], Job] = {}

    def collect() -> Result:
        future = next(iter(pending))
        return _collect(future, executor, function, pending.pop(future))

    try:
        for job in jobs:
            pending[_submit(executor, function, job)] = job
            if len(pending) >= window:
                yield collect()
        while pending:
            yield collect()
    finally:
        for future in pending:
            future.cancel()


def map_as_completed(
    executor: Executor, function: Callable[[Job], Result], jobs: Iterable[Job], window: int
) -> Generator[Result, None, None]:
    """This is `map_in_order`, but no result waits for an earlier job's."""
    pending: dict[Future[Result], Job] = {}
    done: SimpleQueue[Future[Result]] = SimpleQueue()

    def collect() -> Result:
        future = _next(done)
        return _collect(future, executor, function, pending.pop(future))

    try:
        for job in jobs:
            pending[future := _submit(executor, function, job)] = job
            future.add_done_callback(done.put)
            while len(pending) >= window or not done.empty():
                yield collect()
        while pending:
            yield collect()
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
    function: Callable[[Cancelled, Job], Result],
    jobs: Iterable[Job],
    n_threads: int,
    in_order: bool = True,
) -> Generator[Result, None, None]:
    """Yield ``function(cancelled, job)`` for each job.

    The pool lives for one call, so there is none to be broken by a fork. When the caller is
    interrupted or a job fails, ``cancelled()`` turns true and the kernels return. Jobs that are not
    ``in_order`` may run a user's code, which cannot be stopped, so nothing then waits for them.
    """
    n_threads = min(n_threads, len(jobs)) if isinstance(jobs, Sized) else n_threads
    if n_threads <= 1:
        yield from (function(_JOB.cancelled, job) for job in jobs)
        return
    stop, limit, outer = threading.Event(), callers_limit(), _JOB.cancelled

    def cancelled() -> bool:
        return stop.is_set() or bool(outer and outer())

    def run(job: Job) -> Result:
        before, _JOB.cancelled = _JOB.cancelled, cancelled
        try:
            with limit:
                return function(cancelled, job)
        finally:
            _JOB.cancelled = before

    pool, waits = _Pool(n_threads, thread_name_prefix="dlmcov"), in_order
    try:
        yield from (map_in_order if in_order else map_as_completed)(pool, run, jobs, 4 * n_threads)
        waits = True
    finally:
        stop.set()
        pool.shutdown(wait=waits)


def in_threads(function: Callable[[Job], Result], items: Sequence[Job]) -> list[Result]:
    """Map over the pieces of a text. A few are not worth threads, nor do more than 8 help."""
    n_threads = 1 if len(items) < 3 else min(thread_count(None), 8)
    return list(map_on_threads(lambda _, item: function(item), items, n_threads))


@contextmanager
def progress_bar(
    total: int | None, unit: str, show: bool | None
) -> Iterator[Callable[[int], None]]:
    """A function to call as work is done. By default only long, watched runs show a bar."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else show):
        yield lambda _: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0

    # The default lock is multiprocessing's, and making it fixes the process's start method.
    Bar.set_lock(lock := threading.RLock())
    with Bar(total=total, unit=unit, delay=0 if show else 1, leave=False) as bar:

        def advance(amount: int) -> None:
            with lock:
                bar.update(amount)

        yield advance

"""Running a study's tasks on threads, or on any executor."""

import pickle
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import closing
from itertools import chain
from typing import Any, Generic

from dlmcov._base.caching import cached_property
from dlmcov._base.errors import warn
from dlmcov._base.threads import (
    Cancelled,
    Job,
    Result,
    map_as_completed,
    map_in_order,
    map_on_threads,
)


class _Call(Generic[Result]):
    """A task as an executor gets it. cloudpickle, which comes with Dask, can send lambdas."""

    def __init__(self, place: int, function: Callable[[Cancelled, Any], Result], task: Any) -> None:
        self.place, self.function, self.task = place, function, task

    @cached_property
    def _pickled(self) -> bytes:
        contents = self.place, self.function, self.task
        try:
            import cloudpickle
        except ImportError:
            try:
                return pickle.dumps(contents)
            except (AttributeError, pickle.PicklingError) as error:
                raise TypeError(
                    f"a function cannot be sent to another process ({error}); define it at the top "
                    "of a module, or install cloudpickle"
                ) from None
        return bytes(cloudpickle.dumps(contents))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle_call, (self._pickled,)

    def run(self) -> tuple[int, Result]:
        return self.place, self.function(None, self.task)


def _unpickle_call(pickled: bytes) -> _Call[Any]:
    return _Call(*pickle.loads(pickled))


def check_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r}")


def run_tasks(
    function: Callable[[Cancelled, Job], Result],
    tasks: Iterable[Job],
    n_threads: int,
    executor: Executor | None,
    window: int,
    in_order: bool,
) -> Generator[Result, None, None]:
    """An executor has at most ``window`` tasks at a time.

    Dask gives a dead worker's tasks to another. A pool of processes breaks, and threads take over.
    """
    if executor is not None:
        waiting, submitted = iter(tasks), {}

        def calls() -> Iterator[_Call[Result]]:
            for place, task in enumerate(waiting):
                submitted[place] = task
                yield _Call(place, function, task)

        collect = map_in_order if in_order else map_as_completed
        try:
            with closing(collect(executor, _Call.run, calls(), window)) as results:
                for place, result in results:
                    del submitted[place]
                    yield result
            return
        except BrokenExecutor as error:
            warn(f"the executor has broken, so the remaining tasks run in this process: {error}")
            tasks = chain(submitted.values(), waiting)
    yield from map_on_threads(function, tasks, n_threads, in_order)

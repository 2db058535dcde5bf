"""A filter's results, row by row."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from dlmcov._base.matrices import correlation, unshared
from dlmcov._base.types import Array

LARGE_PATH = 2**24  # A path of more doubles than this is computed when it is read.
_ESTIMATES = ("obs_cov", "state_mean", "state_var")
_USUAL = (*_ESTIMATES, "forecast_mean", "forecast_cov", "error", "std_error", "log_density")
KEPT = {"last": (), "paths": _USUAL, "all": (*_USUAL, "state_cov")}


class LazyArrays(dict[str, Array]):
    """Arrays by name. One that is `deferred` is computed when it is first read.

    Its function returns it by name, with any others that come from the same work.
    """

    def __init__(
        self, ready: dict[str, Array], deferred: Mapping[str, Callable[[], dict[str, Array]]]
    ) -> None:
        self.update(ready)
        self.deferred = deferred
        self.is_read = False  # A user may have written to any array since.

    def __missing__(self, name: str) -> Array:
        for key, array in self.deferred[name]().items():
            self.setdefault(key, array)  # Another thread may have been first.
        return self[name]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.deferred

    def __reduce__(self) -> tuple[Any, ...]:
        """The items are copied, as another thread may add one while they are pickled."""
        return LazyArrays, ({}, {}), vars(self), None, iter(self.copy().items())


class _Path:
    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, paths: Paths | None, owner: type) -> Array:
        if paths is None:  # It was looked up on the class, as help() does.
            return self  # type: ignore[return-value]
        if self.name not in paths._arrays:
            keep = "all" if self.name == "state_cov" else "paths"
            remedy = paths._remedy or f'filter with keep="{keep}"'
            raise AttributeError(f"paths.{self.name} was not kept; {remedy}")
        paths._arrays.is_read = True
        path = paths._arrays[self.name] = unshared(paths._arrays[self.name])
        return path if paths._batch else path[0]


def _member_of(arrays: LazyArrays, name: str, member: int) -> dict[str, Array]:
    return {name: arrays[name][member][None]}


class Paths:
    """One row for each row of ``y``, NaN where undefined. A batch axis comes first.

    A large path may be computed only when it is first read, by one more pass over the rows.

    Those of `auto` are the forecasts, their errors and the densities. There z is each series' error
    over its deviation, and under ``log`` that of the logarithms.

    Attributes
    ----------
    obs_cov, obs_corr : (T, p, p) ndarray
        The estimate of Σ after the row.
    state_mean, state_var : (T, d) ndarray
        m, and the diagonal of P.
    state_cov : (T, d, d) ndarray
        P; kept only with ``keep="all"``.
    forecast_mean, error, std_error : (T, p) ndarray
        f, ``e = y - f`` and ``z = Q^(-1/2) e``.
    forecast_cov : (T, p, p) ndarray
        Q. For a conjugate model, the scale matrix of the Student-t.
    log_density : (T,) ndarray
        Of the row's observed entries, given the rows before.
    """

    obs_cov = _Path()
    state_mean = _Path()
    state_var = _Path()
    state_cov = _Path()
    forecast_mean = _Path()
    forecast_cov = _Path()
    error = _Path()
    std_error = _Path()
    log_density = _Path()

    def __init__(self, arrays: LazyArrays, batch: bool, remedy: str = "") -> None:
        self._arrays, self._batch, self._remedy = arrays, batch, remedy

    def _unread(self, name: str) -> Array | None:
        """Return a path only if it is sure to be as the filter left it."""
        return None if self._arrays.is_read else self._arrays.get(name)

    def _of(self, member: int) -> Paths:
        self._arrays.is_read = True
        ready = {name: path[member][None] for name, path in list(self._arrays.items())}
        waiting = self._arrays.deferred.keys() - ready.keys()
        deferred = {name: partial(_member_of, self._arrays, name, member) for name in waiting}
        return Paths(LazyArrays(ready, deferred), False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A member's deferred paths would carry the whole batch along, so they are read first."""
        arrays = self._arrays
        if any(getattr(f, "func", None) is _member_of for f in arrays.deferred.values()):
            arrays = LazyArrays({name: arrays[name] for name in (*arrays, *arrays.deferred)}, {})
        return Paths, (arrays, self._batch, self._remedy)

    @property
    def obs_corr(self) -> Array:
        return correlation(self.obs_cov)

    def __repr__(self) -> str:
        kept = [name for name in KEPT["all"] if name in self._arrays]
        return f"<Paths: {', '.join(kept) or 'none kept'}>"

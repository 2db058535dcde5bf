"""A filter's results, row by row."""

from collections.abc import Callable
from functools import cached_property, partial

from dlmcov._base.matrices import correlation, unshared
from dlmcov._base.types import Array

KEPT: dict[str, tuple[str, ...]] = {
    "last": (),
    "paths": (
        "obs_cov",
        "state_mean",
        "state_var",
        "forecast_mean",
        "forecast_cov",
        "error",
        "std_error",
        "log_density",
    ),
}
KEPT["all"] = (*KEPT["paths"], "state_cov")


class _Path:
    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, paths: "Paths | None", owner: type) -> Array:
        if paths is None:  # looked up on the class, as help() does
            return self  # type: ignore[return-value]
        arrays = paths._early if self.name in paths._early else paths._arrays
        if self.name == "state_cov" and self.name not in arrays and paths._late_cov:
            arrays[self.name] = paths._late_cov()
        if self.name not in arrays:
            keep = "all" if self.name == "state_cov" else "paths"
            raise AttributeError(f'paths.{self.name} was not kept; filter with keep="{keep}"')
        path = arrays[self.name] = unshared(arrays[self.name])
        return path if paths._batch else path[0]


def _cov_of(paths: "Paths", member: int) -> Array:
    return paths.state_cov[member][None]


class Paths:
    """One row for each row of ``y``, NaN where undefined. A batch axis comes first.

    Attributes
    ----------
    obs_cov, obs_corr : (T, p, p) ndarray
        The estimate of Σ after the row.
    state_mean, state_var : (T, d) ndarray
        m, and the diagonal of P.
    state_cov : (T, d, d) ndarray
        P; kept only with ``keep="all"``. A very large one is computed when it is first read.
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

    _early: dict[str, Array] = {}  # noqa: RUF012 (empty unless some are deferred)

    def __init__(
        self,
        arrays: dict[str, Array],
        batch: bool,
        deferred: Callable[[], dict[str, Array]] | None = None,
        late_cov: Callable[[], Array] | None = None,
    ) -> None:
        self._batch, self._late_cov = batch, late_cov
        if deferred is None:
            self._arrays = arrays
        else:
            self._early, self._deferred = arrays, deferred

    @cached_property
    def _arrays(self) -> dict[str, Array]:
        self._early |= self._deferred() | self._early  # another thread may have been first
        return self._early

    def _of(self, member: int) -> "Paths":
        arrays = {name: path[member][None] for name, path in self._arrays.items()}
        return Paths(arrays, False, None, self._late_cov and partial(_cov_of, self, member))

    @property
    def obs_corr(self) -> Array:
        return correlation(self.obs_cov)

    def __repr__(self) -> str:
        kept = [name for name in KEPT["all"] if name in self._arrays]
        return f"<Paths: {', '.join(kept) or 'none kept'}>"

"""`Smoothed`: the states, the signal and the missing values, given all the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.checks import check_choice
from dlmcov._base.errors import NumericalError
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import outer, shared, unshared
from dlmcov._base.types import Array, Integers
from dlmcov.data.arrays import Data
from dlmcov.data.labels import Labels, labelled_frame
from dlmcov.filtering.conditional import condition_on_lags, independent_groups
from dlmcov.filtering.method import student
from dlmcov.filtering.paths import LazyArrays
from dlmcov.filtering.smoothing.gaps import fill_from_signal, fill_if_independent, fill_through_lags
from dlmcov.filtering.smoothing.states import smooth_states
from dlmcov.filtering.state import State
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import Model
from dlmcov.models.names import part_names
from dlmcov.models.prior import FullPrior
from dlmcov.models.system import System

_REWEIGHTINGS = 50
_FEW_DOUBLES = 2**15  # of the signals' covariances, which are then found at once
_LATE_FIELDS = ("signal_cov", "filled", "filled_cov")


class _Deferred(NamedTuple):
    """A field that takes one more pass, and so waits until it is read."""

    arrays: LazyArrays


@dataclass(frozen=True, eq=False, repr=False)
class Smoothed:
    """Estimates given all the rows. A batch axis comes first; rows that are only lags are NaN.

    Attributes
    ----------
    state_mean : (T, d) ndarray
    state_cov : (T, d, d) ndarray
    signal_mean : (T, p) ndarray
        Of ``F'θ``: the series without their observation noise.
    signal_cov : (T, p, p) ndarray
    filled : (T, p) ndarray
        The data, with the expectation of each missing value in its place.
    filled_cov : (T, p, p) ndarray
        The uncertainty of those; zero for what was observed.
    components : dict of (T, p) ndarray
        What each part of the model adds to the signal.
    state_names : list

    With many series, the two arrays of p by p are computed when they are first read.
    """

    state_mean: Array
    state_cov: Array
    signal_mean: Array
    signal_cov: Array
    filled: Array
    filled_cov: Array
    components: dict[str, Array]
    _labels: Labels
    state_names: Any = None

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if isinstance(value, _Deferred):
            value = value.arrays[name]
        if isinstance(value, np.ndarray):
            value = vars(self)[name] = unshared(value)
        elif name == "components":
            value |= {part: unshared(array) for part, array in value.items()}
        return value

    def __repr__(self) -> str:
        n_rows, p = vars(self)["signal_mean"].shape[-2:]
        return f"<Smoothed: {n_rows} rows of {p} series>"

    def to_frame(self, name: str = "signal_mean") -> Any:
        """The signal, the filled data, a component or the ``"state_mean"``, as a pandas frame."""
        check_choice(name, "name", ["signal_mean", "filled", *self.components, "state_mean"])
        *batch, n_rows, p = self.signal_mean.shape
        index, names = self._labels.rows(n_rows), self._labels.series_names(p)
        values = self.components[name] if name in self.components else getattr(self, name)
        axes = [names]
        if name == "state_mean":
            axes = [self.state_names, *axes[: values.ndim - self.signal_mean.ndim]]
        return labelled_frame(values, index, axes, batch=bool(batch))


def _times_states(designs: Array, means: Array) -> Array:
    """F'm, for designs ``(B or 1, T or 1, p, d)`` and means ``(B, T, d)`` or ``(B, T, d, p)``."""
    if designs.shape[:2] == (1, 1) and means.ndim == 3:  # One large product is far quicker.
        rows = means.reshape(-1, means.shape[2])
        return np.dot(rows, designs[0, 0].T).reshape(*means.shape[:2], -1)
    columns = means.reshape(*means.shape[:3], -1)
    return np.einsum("btij,btjk->btik", designs, columns).reshape(*means.shape[:2], -1)


def _smooth_group(
    model: Model,
    system: System,
    prior: FullPrior,
    data: Data,
    kernel: str,
    signals: bool = True,
    filtered: Array | None = None,
) -> tuple[int, list[Any]]:
    """The first row that has a state, and the fields of `Smoothed` from there on.

    Without ``signals``, those that need the signals' covariances are None.
    """
    obs_cov, series = prior.obs_cov, condition_on_lags(system, prior, data, "known")
    means, covs, signal_cov, designs = smooth_states(series, kernel, signals, filtered)
    with serial_blas(means.size):
        spans = state_spans(model._components)
        parts = [_times_states(designs[..., span], means[:, :, span]) for span in spans]
    if len(parts) == 1 and series.lags is None and data.lacks_exog is None:
        signal = parts[0] = shared(parts[0])
    else:
        signal = sum(parts[1:], parts[0] + series.offset)
    if signal_cov is None:
        filled = fill_if_independent(data.y, signal, obs_cov)
        return series.first_row, [means, covs, signal, None, filled, None, *parts]
    signal_cov = system.signal_cov(signal_cov, obs_cov[:, None])
    y, root = data.y[:, series.first_row :], series.data.obs_scale_root
    if data.lacks_exog is not None:  # The signal is unknown where its regressors are.
        signal_cov, lacks_exog = unshared(signal_cov), np.broadcast_to(data.lacks_exog, y.shape[:2])
        pairs = zip(parts, model._components, strict=True)
        for values in (signal, signal_cov, *(values for values, part in pairs if part.n_exog)):
            values[lacks_exog] = np.nan
    if series.lags is not None and np.isnan(y).any():
        slopes = system.lag_slopes(means[0])
        noise = obs_cov[0] * (1 if root is None else outer(root[0]))
        found = fill_through_lags(y[0], series.lags[0], slopes, signal[0], signal_cov[0], noise)
        gaps = found[0][None], found[1][None]
    else:
        gaps = fill_from_signal(y, signal, signal_cov, obs_cov, root)
    return series.first_row, [means, covs, signal, signal_cov, *gaps, *parts]


def _smooth_apart(
    model: Model, system: System, prior: FullPrior, data: Data, kernel: str, groups: list[Integers]
) -> list[Array]:
    """The fields of `Smoothed`, with NaN for the rows and the series that have no state."""
    (n_batch, n_rows, p), d, n_parts = data.y.shape, model.n_states, len(model._components)
    shapes = [system.mean_shape, (d, d), (p,), (p, p), (p,), (p, p), *[(p,)] * n_parts]
    arrays = [np.full((n_batch, n_rows, *shape), np.nan) for shape in shapes]
    filled, filled_cov = arrays[4:6]
    filled[:], filled_cov[outer(~np.isnan(data.y))] = data.y, 0
    for members in groups:
        some = system.of(members), prior.of(members), data.of(members)
        first, found = _smooth_group(model, *some, kernel)
        for array, values in zip(arrays, found, strict=True):
            array[members, first:] = values
    return arrays


def _student_scale_root(arrays: list[Array], data: Data, obs_cov: Array, dof: float) -> Array:
    """The factor, at least 1, that each row's expected error gives its deviation."""
    errors, signal_cov, p = data.y - arrays[2], arrays[3], data.y.shape[2]
    seen = ~np.isnan(errors)
    noise = obs_cov[:, None] * (1 if data.obs_scale_root is None else outer(data.obs_scale_root))
    noise = np.where(outer(seen), noise, np.eye(p))
    squares = np.where(outer(seen), outer(errors) + signal_cov, 0)
    try:
        distances = np.einsum("btii->bt", np.linalg.solve(noise, squares))
    except np.linalg.LinAlgError as error:
        raise NumericalError("smoothing under dof needs a regular Σ; drop dof") from error
    factors = (dof * student(dof, p).share + distances) / (dof + seen.sum(axis=2))
    return np.sqrt(np.maximum(factors, 1))[:, :, None] * np.ones(p)


def smooth_fields(
    model: Model,
    state: State,
    prior: FullPrior,
    data: Data,
    signals: bool,
    filtered: Array | None = None,
) -> tuple[list[Any], Data]:
    """Return the fields of `Smoothed`, and the data with the weights that dof gave their rows."""
    (n_batch, n_rows, p), d, system = data.y.shape, model.n_states, state.system
    size = n_batch * n_rows * (2 * (d + p) ** 2 if signals else 2 * d * (d + min(p, 2 * d)) + 4 * p)
    check_memory(size, "the smoothed paths", "smooth fewer rows")
    final, kernel = replace(prior, obs_cov=state.obs_cov), state.method.kernel

    def fields(rows: Data) -> list[Array]:
        if not (system.n_lags or state["status"].any()):
            return _smooth_group(model, system, final, rows, kernel, signals, filtered)[1]
        groups = independent_groups(system, data.y, np.flatnonzero(state["status"] == 0))
        return _smooth_apart(model, system, final, rows, kernel, groups)

    arrays, factors, dof, weighted = fields(data), np.ones(1), state.method.dof, data
    for _ in range(_REWEIGHTINGS if dof else 0):  # EM sees a row from both sides.
        before, factors = factors, _student_scale_root(arrays, data, final.obs_cov, dof or 0)
        moving = np.abs(factors / before - 1).max(axis=(1, 2), keepdims=True) >= 1e-3
        if not moving.any():
            break
        factors = np.where(moving, factors, before)  # Each member stops by itself.
        given = 1 if data.obs_scale_root is None else data.obs_scale_root
        arrays = fields(weighted := data._replace(obs_scale_root=factors * given))
    return arrays if data.batch else [None if x is None else x[0] for x in arrays], weighted


def smoothed_from(model: Model, arrays: list[Any], labels: Labels) -> Smoothed:
    components = dict(zip(part_names(model._components), arrays[6:], strict=True))
    names = model._state_names(labels.names, labels.exog_names)
    values: list[Any] = [*arrays[:6], components, labels, names]
    return Smoothed(*values)


def _signal_fields(model: Model, state: State, prior: FullPrior, data: Data) -> dict[str, Array]:
    return dict(
        zip(_LATE_FIELDS, smooth_fields(model, state, prior, data, True)[0][3:], strict=False)
    )


def smooth(
    model: Model, state: State, prior: FullPrior, data: Data, filtered: Array | None = None
) -> Smoothed:
    """``filtered`` has the means of a batch that shared its gains, if they are at hand."""
    is_plain = not (state.method.dof or state.system.n_lags) and data.lacks_exog is None
    is_large = data.y.shape[2] > 2 and data.y.size * data.y.shape[2] > _FEW_DOUBLES
    arrays, _ = smooth_fields(model, state, prior, data, not (is_plain and is_large), filtered)
    compute = partial(_signal_fields, model, state, prior, data)
    late = _Deferred(LazyArrays({}, dict.fromkeys(_LATE_FIELDS, compute)))
    return smoothed_from(model, [late if x is None else x for x in arrays], data.labels)

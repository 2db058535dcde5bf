"""The smoother."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.checks import check_choice
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import outer, squared
from dlmcov._base.types import Array
from dlmcov._engine.conditional import condition_on_lags
from dlmcov._engine.state import State
from dlmcov.data.arrays import Data
from dlmcov.data.frames import labelled_frame
from dlmcov.data.labels import Labels
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import Model
from dlmcov.priors.prior import FullPrior
from dlmcov.results.gaps import fill_from_signal, fill_through_lags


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
    """

    state_mean: Array
    state_cov: Array
    signal_mean: Array
    signal_cov: Array
    filled: Array
    filled_cov: Array
    components: dict[str, Array]
    _labels: Labels

    def __repr__(self) -> str:
        n_rows, p = self.filled.shape[-2:]
        return f"<Smoothed: {n_rows} rows of {p} series>"

    def to_frame(self, name: str = "signal_mean") -> Any:
        """The signal, the filled data or one of the components, as a pandas frame."""
        series = {"signal_mean": self.signal_mean, "filled": self.filled, **self.components}
        check_choice(name, "name", series)
        n_rows, p = self.filled.shape[-2:]
        index = np.arange(n_rows) if self._labels.index is None else self._labels.index
        names = self._labels.series_names(p)
        return labelled_frame(series[name], index, [names], batch=self.filled.ndim == 3)


def _component_names(model: Model) -> list[str]:
    kinds = [part.kind for part in model._components]
    return [
        kind if kinds.count(kind) == 1 else f"{kind} {kinds[: i + 1].count(kind)}"
        for i, kind in enumerate(kinds)
    ]


def _smooth_series(
    model: Model, prior: FullPrior, data: Data, kernel: str
) -> tuple[int, list[Array]]:
    """The first row that has a state, and the fields of `Smoothed` from there on."""
    system, obs_cov = model._system, prior.obs_cov[0]
    series = condition_on_lags(system, prior, data, "known")
    means, roots, designs = series.smooth(kernel, data.labels)
    columns = means.reshape(len(means), system.n_states, -1)
    parts = [
        (designs[:, :, span] @ columns[:, span]).reshape(len(means), -1)
        for span in state_spans(model._components)
    ]
    signal = (np.sum(parts, axis=0)[None] + series.offset)[0]
    signal_cov = system.signal_cov(squared(roots @ designs.mT), obs_cov)
    y = data.y[0, series.first_row :]
    if data.blind is not None:  # the signal is unknown where its regressors are
        pairs = zip(parts, model._components, strict=True)
        for values in (signal, signal_cov, *(values for values, part in pairs if part.n_exog)):
            values[data.blind[0]] = np.nan
    if series.lags is not None and np.isnan(y).any():
        slopes = system.lag_slopes(means)
        gaps = fill_through_lags(y, series.lags, slopes, signal, signal_cov, obs_cov)
    else:
        gaps = fill_from_signal(y, signal, signal_cov, obs_cov)
    return series.first_row, [means, squared(roots), signal, signal_cov, *gaps, *parts]


def smooth(model: Model, state: State, prior: FullPrior, data: Data) -> Smoothed:
    n_batch, n_rows, p = data.y.shape
    d, names = model.n_states, _component_names(model)
    check_memory(n_batch * n_rows * (d + p) ** 2 * 2, "the smoothed paths", "smooth fewer rows")
    shapes = [model._system.mean_shape, (d, d), (p,), (p, p), (p,), (p, p), *[(p,)] * len(names)]
    arrays = [np.full((n_batch, n_rows, *shape), np.nan) for shape in shapes]
    filled, filled_cov = arrays[4:6]
    filled[:], filled_cov[outer(~np.isnan(data.y))] = data.y, 0
    obs_covs = state.obs_cov
    for member in np.flatnonzero(state["status"] == 0).tolist():
        final = replace(prior.of(member), obs_cov=obs_covs[member][None])
        first, found = _smooth_series(model, final, data.of(member), state.method.kernel)
        for array, values in zip(arrays, found, strict=True):
            array[member, first:] = values
    mean, cov, signal, signal_cov, filled, filled_cov, *parts = (
        array if data.batch else array[0] for array in arrays
    )
    components = dict(zip(names, parts, strict=True))
    return Smoothed(mean, cov, signal, signal_cov, filled, filled_cov, components, data.labels)

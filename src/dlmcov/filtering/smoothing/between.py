"""The smoother at any times: they are put among the rows, as rows without values."""

from dataclasses import replace
from typing import Any

import numpy as np

from dlmcov._base.checks import first_true
from dlmcov._base.matrices import squared
from dlmcov._base.types import Flags
from dlmcov._matrices import triangular_roots
from dlmcov.data.arrays import Data, read_exog
from dlmcov.data.row_times import read_times, steps_of, time_text
from dlmcov.filtering.conditional import condition_on_lags
from dlmcov.filtering.method import Method
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.smoothing.result import Smoothed, smooth_fields, smoothed_from
from dlmcov.filtering.state import State
from dlmcov.models.dlm import Model
from dlmcov.models.prior import FullPrior
from dlmcov.models.system import System

_MOST_DECAYS = 30  # Noise that came so much earlier has left nothing at the end of its step.


def _read_wanted(model: Model, data: Data, times: Any, exog: Any) -> Data:
    """Return rows without values at the times that are wanted."""
    if data.times is None or times is None:
        raise ValueError(
            "smooth(times=, exog=) reads a model in continuous time; pass times= to filter and to "
            "smooth, or neither argument here"
        )
    (n_batch, _, p), scale = data.y.shape, data.labels.date_scale
    shape = n_batch, max(np.shape(times)[-1] if np.ndim(times) else 1, 1)
    wanted, _ = read_times(times, None, scale, shape, True)
    starts = np.fmin.reduce(data.times, axis=1, keepdims=True) - 1
    if (early := ~(wanted >= starts)).any():
        member, row = first_true(early)
        raise ValueError(
            f"times is missing or too early in row {row}: the model begins at "
            f"{time_text(starts[member % len(starts), 0], scale)}, one unit before the first row"
        )
    index = None if len(wanted) > 1 else wanted[0] if scale is None else scale.dates(wanted[0])
    regressors, _ = read_exog(model.n_exog, exog, shape, data.labels.exog_names, index)
    rows = Data(np.full((*shape, p), np.nan), regressors, labels=replace(data.labels, index=index))
    return rows.at_times(wanted, np.zeros(wanted.shape))


def _joined(first: Any, second: Any) -> Any:
    size = max(len(first), len(second))
    return np.hstack([np.broadcast_to(x, (size, *x.shape[1:])) for x in (first, second)])


def _followed_by(data: Data, wanted: Data) -> Data:
    """A row that lacks its time gets that of the row before it, or the prior's."""
    known = np.fmax.accumulate(np.asarray(data.times), axis=1)
    known = np.fmax(known, np.fmin.reduce(known, axis=1, keepdims=True) - 1)
    root, lacks_exog, extra = data.obs_scale_root, data.lacks_exog, wanted.y[:1].shape
    return data._replace(
        y=_joined(data.y, wanted.y),
        exog=_joined(data.exog, wanted.exog),
        obs_scale_root=None if root is None else _joined(root, np.ones(extra)),
        lacks_exog=None if lacks_exog is None else _joined(lacks_exog, np.zeros(extra[:2], bool)),
        times=_joined(known, wanted.times),
    )


def _with_inflation_as_noise(model: Model, prior: FullPrior, rows: Data, is_end: Flags) -> System:
    """Replace the discounts by the noise W that they add over each whole step, spread within it.

    A row that ``is_end`` ends such a step. The part of W that comes a time r before that is taken
    back through G^(-r), so that the estimates at the data's rows do not change. It is spread
    evenly, or where states decay, as evenly as leaves it bounded.
    """
    system = model._continuous
    times, places = np.asarray(rows.times), np.arange(is_end.shape[1])
    ends = np.minimum.accumulate(np.where(is_end, places, places[-1])[:, ::-1], axis=1)[:, ::-1]
    whole = steps_of(np.where(is_end, times, np.nan), times[:, 0] - rows.steps[:, 0], empty=~is_end)
    start = condition_on_lags(system, prior, rows).start.without_restarts()
    paths = allocate_paths(system, ["inflation_root"], rows.y.shape, "smooth fewer rows")
    paths["inflation_root"][:] = 0  # A member may have failed.
    advance(start, rows.at_times(times, whole), paths)
    roots = np.take_along_axis(paths["inflation_root"], ends[:, :, None, None], axis=1)

    is_discounted = np.zeros(system.n_states, bool)
    for (first, stop), discount in zip(system.discount_spans, system.discounts[0], strict=True):
        is_discounted[first:stop] = discount < 1
    decay = max(system.decays[is_discounted].max(), 1e-300)
    left = np.minimum(np.take_along_axis(times, ends, axis=1) - times, _MOST_DECAYS / decay)
    if (back := system.transitions_over(-left)) is not None:
        roots = roots @ np.where(is_discounted[:, None] & is_discounted, back, 0).mT
    weights, totals = np.exp(-2 * decay * left), np.zeros(left.shape)
    np.add.at(totals, (np.arange(len(ends))[:, None], ends), weights * rows.steps)
    rates = weights / np.maximum(np.take_along_axis(totals, ends, axis=1), 1e-300)
    covs = squared(roots) * np.where(rows.steps > 0, rates, 0)[:, :, None, None]
    flat = triangular_roots(covs.reshape(-1, *covs.shape[2:]))
    return replace(system, frozen_root=flat.reshape(covs.shape))


def smooth_at(
    model: Model, state: State, prior: FullPrior, data: Data, times: Any, exog: Any
) -> Smoothed:
    wanted, n_rows, system = _read_wanted(model, data, times, exog), data.y.shape[1], state.system
    if state.method.dof:
        data = smooth_fields(model, state, prior, data, True)[1]
    both = _followed_by(data, wanted)
    order = np.argsort(np.asarray(both.times), axis=1, kind="stable")
    rows, own = both.reordered(order), np.asarray(data.times)
    first, last = (end.reduce(own, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    merged = np.asarray(rows.times)
    steps = np.diff(merged, axis=1, prepend=np.broadcast_to(first - 1, (len(merged), 1)))
    rows = rows.at_times(merged, steps)._replace(batch=True)
    if system.is_discounted:  # After the last row, each time is a step of a forecast.
        is_end = ((order < n_rows) | (merged > last)) & (steps > 0)
        system = _with_inflation_as_noise(
            model, replace(prior, obs_cov=state.obs_cov), rows, is_end
        )
    plain = replace(state.with_method(Method(kernel=state.method.kernel)), system=system)
    arrays, _ = smooth_fields(model, plain, prior, rows, True)

    # At the time of a row, the estimates are that row's.
    places = np.argsort(order, axis=1)[:, n_rows:]
    firsts = np.maximum.accumulate(np.where(steps > 0, np.arange(steps.shape[1]), 0), axis=1)
    firsts = np.take_along_axis(firsts, places, axis=1)
    is_row = (np.take_along_axis(order, firsts, axis=1) < n_rows) & (firsts != places)
    has_values = np.isfinite(np.take_along_axis(rows.y, firsts[:, :, None], axis=1)).any(axis=2)
    is_row = is_row & has_values
    chosen = np.arange(len(data.y))[:, None], np.where(is_row, firsts, places)
    found = [array[chosen][... if data.batch else 0] for array in arrays]
    return smoothed_from(model, found, wanted.labels)

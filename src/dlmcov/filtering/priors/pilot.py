"""Completing a prior: the defaults, with S_0 corrected by a pilot pass over the first rows.

The mean squared change also holds trend, season and regressors, so it is multiplied by the pilot's
mean of e² / Q. Without a fixed Ω it is then raised by 1.5 / n_0, which makes normal intervals about
as wide as Student's, and leaves Σ high by 1.5 / n.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.matrices import diagonals
from dlmcov._base.types import Array
from dlmcov._kernels import CONSTANTS
from dlmcov._priors import run_pilot
from dlmcov.data.arrays import Data
from dlmcov.data.row_times import steps_of
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.mismatch import warn_if_constant, warn_if_off_scale
from dlmcov.filtering.priors.scales import data_scales, default_fields
from dlmcov.filtering.priors.window import (
    Window,
    fill_unknown,
    first_window,
    mean_square,
    window_size,
    without_spikes,
)
from dlmcov.filtering.state import make_kernel
from dlmcov.models.dlm import Model
from dlmcov.models.prior import FIELDS, FullPrior, Prior, as_prior, given_fields
from dlmcov.models.system import System

_KNOWN = Method()
_LARGEST_KEPT = 1024  # the side of a matrix
# Rows of noise that S_0 adds beyond its weight, so that normal intervals are as wide as Student's.
_EXTRA_NOISE_ROWS = 1.5
# Each prior that was given in full, as last completed: a loop over short series repeats it.
_COMPLETED: WeakKeyDictionary[Prior, tuple[tuple[Any, ...], FullPrior]] = WeakKeyDictionary()


def _pilot(system: System, prior: FullPrior, data: Data, window: Window) -> tuple[Array, Array]:
    """The mean of e² / Q over each series' window with Σ held at S_0, and the largest Q.

    A series' changes include its trend, its season and its regressors' effects. Left in S_0, those
    would outweigh the first hundred rows.
    """
    if data.obs_scale_root is not None:
        system.check_errors(data.obs_scale_root)
    kernel = make_kernel(system, _KNOWN, len(data.y), general=data.obs_scale_root is not None)
    start = *prior.arrays(), prior.diffuse, prior.restarts
    with serial_blas(system.size):
        return run_pilot(kernel, *start, *data[:3], window.first, window.stop)


def _refine(
    system: System, given: Prior, whole: FullPrior, data: Data, window: Window
) -> FullPrior:
    """Correct a default S_0, and see whether a given P_0 is vague beside it."""
    corrects = whole.weight > given.weight or not system.is_one_level
    judges = given.state_cov is not None and not given.diffuse
    if system.has_proper_default or not (corrects or judges):
        return whole
    shares, widest = _pilot(system, whole, data, window)
    if system.leans_on_obs_cov:
        shares *= 1 + _EXTRA_NOISE_ROWS / whole.weight
    obs_cov = whole.obs_cov * shares[:, None] if corrects else whole.obs_cov
    diffuse = not judges or bool((widest >= CONSTANTS["vague_ratio"] * diagonals(obs_cov)).any())
    return FullPrior(
        whole.state_mean, whole.state_cov, obs_cov, whole.weight, diffuse, whole.restarts
    )


def _typical_scale(obs_scale_root: Array, window: Window) -> Array:
    """The mean of obs_scale over the rows that set S_0."""
    n_rows = min(window.stop.max(), obs_scale_root.shape[1])
    rows = np.where(window.rows(n_rows), obs_scale_root[:, :n_rows], np.nan)
    return fill_unknown(mean_square(rows))


def _with_empty_rows_last(data: Data) -> Data:
    """In continuous time a row without values means nothing, so the default prior skips it."""
    if data.times is None or not (empty := np.asarray(np.isnan(data.y).all(axis=2))).any():
        return data
    order = np.argsort(empty, axis=1, kind="stable")
    moved, empty = data.reordered(order), np.take_along_axis(empty, order, axis=1)
    times = np.where(empty, np.nan, np.asarray(moved.times))
    return moved.at_times(times, steps_of(times, empty=empty))


def own_obs_cov(system: System, method: Method) -> Array | None:
    """The Σ that belongs to the model, unless it is singular and the estimator is to learn one."""
    variances = (
        np.zeros(system.n_series) if method.obs_structure == "zero" else system.obs_variances
    )
    if variances is None or (method.rules.learns and not variances.all()):
        return None
    return np.diag(variances)[None]


def complete_prior(
    model: Model,
    prior: Any,
    data: Data,
    check_scale: bool,
    method: Method = _KNOWN,
    rows: int | None = None,
    **var: Any,
) -> FullPrior:
    """The defaults read at most so many ``rows`` of a series that moves; ``var`` sets a VAR's."""
    prior, system = as_prior(prior), model._system_for(data)
    system.warn_if_slow(data.y.shape[0] * data.y.shape[1])
    robust = method.dof is not None
    judges_obs_cov = not robust and data.obs_scale_root is None
    sizes = system.mean_shape, system.n_series, len(data.y)
    if (known := _COMPLETED.get(prior)) and known[0] == sizes:
        if check_scale:
            warn_if_off_scale(system, known[1], data, judges_obs_cov)
        return known[1]
    fields = given_fields(prior, model, len(data.y), data.labels)
    own = own_obs_cov(system, method) if "obs_cov" not in fields else None
    if len(fields) == len(FIELDS):
        whole = prior._with(fields)
        if not prior._names and system.size <= _LARGEST_KEPT:
            _COMPLETED[prior] = sizes, whole
    else:
        size = min(window_size(system), rows or data.y.shape[1])
        data = _with_empty_rows_last(data)
        if robust:
            data = data._replace(y=without_spikes(data.y, first_window(data.y, size)))
        window = first_window(data.y, size)
        defaults = default_fields(model, data_scales(model, data, window, **var))
        if data.obs_scale_root is not None:
            defaults["obs_cov"] /= _typical_scale(data.obs_scale_root, window)[:, None]
        defaults |= {} if own is None else {"obs_cov": own}
        structured = method.obs_structure != "full"  # Such an estimate is never singular.
        whole = FullPrior(
            **defaults | fields,
            weight=prior._weight_for(1 if structured else system.n_series),
            diffuse=prior.diffuse if system.has_proper_default else prior._may_be_diffuse(),
            restarts="state_cov" not in fields and not system.has_proper_default,
        )
        if "obs_cov" not in fields and own is None:
            if check_scale:
                warn_if_constant(window, data)
            whole = _refine(system, prior, whole, data, window)
    if check_scale and fields:
        warn_if_off_scale(system, whole, data, judges_obs_cov and "obs_cov" in fields)
    return whole

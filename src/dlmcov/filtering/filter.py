"""`filter`: the Kalman filter that learns Σ in one pass."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.checks import check_choice
from dlmcov._base.threads import thread_count
from dlmcov.data.arrays import Data, read_data
from dlmcov.filtering.failures import hide_failed_rows, raise_first_failure
from dlmcov.filtering.method import Method, student
from dlmcov.filtering.paths import KEPT, Paths
from dlmcov.filtering.priors.conflict import has_default_lag_prior, warn_if_start_decides
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.routes.lazy import filter_lazily
from dlmcov.filtering.runaway import warn_of_runaway
from dlmcov.filtering.state import State
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import FullPrior, Prior
from dlmcov.models.system import System


def filter(
    model: Model,
    y: Any,
    prior: Prior | None = None,
    *,
    estimator: str = "spectral",
    obs_discount: float = 1.0,
    exog: Any = None,
    times: Any = None,
    obs_scale: Any = None,
    obs_structure: str | None = None,
    dof: float | None = None,
    keep: str = "paths",
    kernel: str = "auto",
    n_threads: int | None = None,
    on_error: str = "raise",
) -> FilterResult:
    """Filter a vector time series in one pass, learning its observation covariance Σ.

    Parameters
    ----------
    model : DLM or MatrixDLM
    y : (T, p), (T,) or (B, T, p) array_like, or a pandas or Polars frame
        NaN, masked entries and ``pd.NA`` are missing.
    prior : Prior, optional
        What it leaves out comes from `default_prior`.
    estimator : {"spectral", "scoring", "known"}
        Algorithm 1 of Triantafyllopoulos (2006); Fisher scoring, which is about as accurate as
        maximum likelihood for any number of series; or Σ held at ``prior.obs_cov``.
    obs_discount : float
        β in (0, 1]. Below 1, the estimate follows a drifting Σ over about ``1 / (1 - β)`` rows.
    exog : (T, n_exog) or (B, T, n_exog) array_like, or a frame
    times : (T,) or (B, T) array_like, or a duration
        When each row was observed: rising numbers, or the unit, such as ``"1h"``, in which to read
        the data's own dates. The model is then read in continuous time. Its ``evolution_cov``,
        discounts and dampings are for one unit, and its periods are in units. The prior stands one
        unit before the first row. A row that only pads a batch may have NaN for its time.
    obs_scale : (T,) or (T, p) array_like, or a frame
        Known multipliers of each row's error variances; the correlations stay.
    obs_structure : {"full", "diagonal", "shrunk", "zero"}, optional
        ``"shrunk"`` shrinks the noise out of the correlations, and keeps their common factors. By
        default it is ``"zero"`` for an `arima`, ``"diagonal"`` for `factors`, and else ``"full"``.
    dof : float, optional
        Makes the errors Student-t, so that an outlying row moves neither the state nor Σ far.
        On normal data Σ is estimated as without it.
    keep : {"paths", "last", "all"}
        ``"last"`` takes constant memory; ``"all"`` adds the state covariances to the paths.
    kernel : {"auto", "lapack"}
        ``"lapack"`` forces the LAPACK route, as a check on the fast ones.
    n_threads : int, optional
        For a batch; by default, every processor. Results do not depend on it.
    on_error : {"raise", "flag"}
        With ``"flag"``, a series that fails is NaN from there on and shows in ``fit.failed``.

    Raises
    ------
    NumericalError
        If a covariance becomes singular or overflows.

    Examples
    --------
    >>> import dlmcov
    >>> model = dlmcov.local_level(2, evolution_cov=1)
    >>> y = dlmcov.simulate(model, 20_000, [[4, 3], [3, 9]], rng=0).y
    >>> dlmcov.filter(model, y).obs_cov.round()
    array([[4., 3.],
           [3., 9.]])
    """
    system = system_of(model)
    method = Method(estimator, obs_discount, kernel, obs_structure, dof).checked(system)
    check_choice(keep, "keep", KEPT)
    check_choice(on_error, "on_error", ("raise", "flag"))
    n_threads = thread_count(n_threads)
    data = read_data(system.sizes, y, exog, n_threads=n_threads, obs_scale=obs_scale, times=times)
    fit = run_filter(model, data, prior, method, keep, n_threads, on_error)
    warn_of_runaway(fit._current(), data.labels)
    return fit


def _path_names(system: System, method: Method, prior: FullPrior, keep: str) -> list[str]:
    """Scores need to know each forecast's degrees of freedom, and which ones were all prior."""
    extras = ["dof"] * bool(method.dof or system.integrates_obs_cov) + ["vague"] * prior.diffuse
    return [*KEPT[keep], *extras] if KEPT[keep] else []


def run_filter(
    model: Model,
    data: Data,
    prior: Prior | FullPrior | None,
    method: Method,
    keep: str = "paths",
    n_threads: int = 1,
    on_error: str = "raise",
    prior_rows: int | None = None,
    check_scale: bool = True,
    defer_paths: bool = False,
) -> FilterResult:
    """This is `filter`, once its arguments are checked."""
    system, (n_batch, _, p) = model._system_for(data), data.y.shape
    judges_start = False
    if data.obs_scale_root is not None:
        method = method.taking("obs_scale")
        method.require("obs_scale")
    if not isinstance(prior, FullPrior):
        judges_start = check_scale and has_default_lag_prior(model, prior)
        checks = check_scale and method.rules.learns
        prior = complete_prior(model, prior, data, checks, method, prior_rows)
    system.warn_of_unused_rows(data.y)
    start = partial(State.start, system, method, prior, n_batch)
    names = _path_names(system, method, prior, keep)
    kept = data.copy() if names else None
    state, arrays, route = filter_lazily(start, kept or data, names, n_threads, defer_paths)
    state.keep_times(data)
    if on_error == "raise":
        context = 'in series {} of the batch (on_error="flag" keeps the others), '
        raise_first_failure(state, data.labels, context=context if data.batch else "")
    else:
        hide_failed_rows(state, arrays)
    if judges_start:
        warn_if_start_decides(model, prior, state, data)
    if kept and method.dof:
        arrays["share"] = np.full((n_batch, 1, 1), student(method.dof, p).share)
    paths = Paths(arrays, data.batch)
    return FilterResult(model, state, prior, paths, kept, data.labels, data.batch, route)

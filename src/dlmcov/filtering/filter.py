"""The main verb."""

from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.checks import check_choice
from dlmcov._base.limits import check_memory
from dlmcov._base.threads import thread_count
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data, read_data
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.method import Method, student
from dlmcov.filtering.paths import KEPT, Paths
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.routes.qr import advance_from_start
from dlmcov.filtering.routes.shared_gains import (
    DEFERRED_PATHS,
    SHARED_KERNEL,
    advance_together,
    can_share,
    deferred_paths,
)
from dlmcov.filtering.runaway import warn_of_runaway
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.state import State
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import FullPrior, Prior

_LARGE_PATH = 2**24  # doubles of one series' state_cov, beyond which it waits to be asked for


def filter(
    model: Model,
    y: Any,
    prior: Prior | None = None,
    *,
    estimator: str = "spectral",
    obs_discount: float = 1.0,
    exog: Any = None,
    obs_scale: Any = None,
    obs_structure: str = "full",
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
        Algorithm 1 of Triantafyllopoulos (2006); recursive Fisher scoring, which is about as
        accurate as maximum likelihood; or Σ held at ``prior.obs_cov``.
    obs_discount : float
        β in (0, 1]. Below 1, the estimate follows a drifting Σ over about ``1 / (1 - β)`` rows.
    exog : (T, n_exog) or (B, T, n_exog) array_like, or a frame
    obs_scale : (T,) or (T, p) array_like, or a frame
        Known multipliers of each row's error variances; the correlations stay.
    obs_structure : {"full", "diagonal", "shrunk"}
        ``"shrunk"`` pulls the correlations toward zero by an amount that the data choose.
    dof : float, optional
        Makes the errors Student-t, so that an outlying row moves neither the state nor Σ far.
        On normal data Σ is estimated as without it.
    keep : {"paths", "last", "all"}
        ``"last"`` takes constant memory; ``"all"`` adds the state covariances to the paths.
    kernel : {"auto", "lapack"}
        ``"lapack"`` forces the general path, as a check on the fast ones.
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
    method = Method.checked(system, estimator, obs_discount, kernel, obs_structure, dof)
    check_choice(keep, "keep", KEPT)
    check_choice(on_error, "on_error", ("raise", "flag"))
    n_threads = thread_count(n_threads)
    data = read_data(system, y, exog, n_threads=n_threads, obs_scale=obs_scale)
    fit = run_filter(model, data, prior, method, keep, n_threads, on_error)
    warn_of_runaway(fit._current())
    return fit


def _state_covs(start: State, data: Data) -> Array:
    remedy = "filter up to a row for its state_cov, or use paths.state_var"
    paths = allocate_paths(start.system, ["state_cov"], len(data.y), data.y.shape[1], remedy)
    paths["state_cov"][:] = np.nan  # a series may fail
    advance(start.copy(), data.y, data.exog, paths, spread=data.spread)
    return paths["state_cov"]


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
) -> FilterResult:
    system, (n_batch, n_rows, _) = model._system, data.y.shape
    names = [*KEPT[keep], *system.own_paths, *["dof"] * bool(method.dof)] if KEPT[keep] else []
    if not isinstance(prior, FullPrior):
        learns = check_scale and method.estimator != "known"
        prior = complete_prior(
            model, prior, data, check_scale=learns, rows=prior_rows, method=method
        )
    names += ["vague"] if names and prior.diffuse else []
    cov_size = n_rows * system.n_states**2
    if defers_cov := keep == "all" and cov_size > _LARGE_PATH:
        check_memory(n_batch * cov_size, "the states' covariances", 'use keep="last" or "paths"')
        names.remove("state_cov")
    paths = allocate_paths(system, names, n_batch, n_rows, 'use keep="last"')
    system.warn_of_unused_rows(data.y)
    state = State.start(system, method, prior, n_batch)
    kept = data.copy() if paths else None
    late_cov = partial(_state_covs, state.copy(), kept) if defers_cov and kept else None
    if data.blind is None and data.spread is None and can_share(state, data.y, data.exog):
        start, early = state.copy(), {k: v for k, v in paths.items() if k not in DEFERRED_PATHS}
        if advance_together(state, data.y, data.exog, early, n_threads):
            rest = partial(deferred_paths, start, kept.y, kept.exog) if kept else None
            kernel = SHARED_KERNEL + "+sqrt" * bool(state["square_root_rows"][0])
            shared = Paths(early, data.batch, rest, late_cov)
            return FilterResult(model, state, prior, shared, kept, data.labels, kernel)
    if paths:
        advance(state, data.y, data.exog, paths, spread=data.spread, n_threads=n_threads)
    else:
        advance_from_start(state, data, n_threads)

    if on_error == "raise":
        context = 'in series {} of the batch (on_error="flag" keeps the others), '
        raise_first_failure(state, data.labels, context=context if data.batch else "")
    for member in state["status"].nonzero()[0] if on_error == "flag" else ():
        for path in paths.values():
            path[member, int(state["row"][member, 0]) :] = np.nan
    data.hide_blind_rows(paths)
    if paths:
        paths["state_mean"] = paths["state_mean"].swapaxes(2, -1)
    if paths and method.dof:
        paths["share"] = np.full((n_batch, 1, 1), student(method.dof, system.n_series).share)
    name = None if data.spread is None else state.name_of(state.kernel(general=True))
    return FilterResult(
        model, state, prior, Paths(paths, data.batch, None, late_cov), kept, data.labels, name
    )

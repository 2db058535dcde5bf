"""`study`: how one on-line estimate of Σ converges, row by row."""

from __future__ import annotations

import operator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.blas import serial_blas
from dlmcov._base.checks import as_count, as_covariance, as_level, draw_entropy
from dlmcov._base.errors import require
from dlmcov._base.limits import check_memory, memory_limit
from dlmcov._base.matrices import correlation
from dlmcov._base.reports import Report, Table
from dlmcov._base.threads import progress_bar, thread_count
from dlmcov._base.types import Array, Seed
from dlmcov.experiments.design import Design
from dlmcov.experiments.replications import Study, Sums, run_task
from dlmcov.experiments.running import check_executor, run_tasks
from dlmcov.filtering.method import Method
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import Prior

_PENDING_SHARE = 0.25  # of memory, for the summaries that wait for an earlier task's
_MOST_PENDING = 2048
_COLUMNS = """
    obs_cov mean_obs_cov mean_obs_cov_se std_obs_cov bias rmse rmse_se
    obs_corr mean_obs_corr mean_obs_corr_se std_obs_corr corr_rmse corr_rmse_se
""".split()


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """Means over the replications. A name that ends in ``_se`` is a Monte Carlo standard error.

    Attributes
    ----------
    mean_obs_cov, std_obs_cov, mean_obs_cov_se : (T, p, p) ndarray
        The mean and the standard deviation of the estimate after each row.
    bias, rmse, rmse_se : (T, p, p) ndarray
        Against ``obs_cov``. The standard error of the bias is ``mean_obs_cov_se``.
    mean_obs_corr, std_obs_corr, mean_obs_corr_se, corr_rmse, corr_rmse_se : (T, p, p) ndarray
        The same for each replication's correlations.
    msse, msse_se, coverage, coverage_se : (p,) ndarray
        Over all rows; the coverage is of one-step intervals of probability ``level``.
    obs_cov : (p, p) ndarray
        The true Σ.
    """

    mean_obs_cov: Array
    std_obs_cov: Array
    mean_obs_cov_se: Array
    rmse: Array
    rmse_se: Array
    mean_obs_corr: Array
    std_obs_corr: Array
    mean_obs_corr_se: Array
    corr_rmse: Array
    corr_rmse_se: Array
    msse: Array
    msse_se: Array
    coverage: Array
    coverage_se: Array
    obs_cov: Array
    replications: int
    level: float

    @property
    def bias(self) -> Array:
        return self.mean_obs_cov - self.obs_cov

    def __repr__(self) -> str:
        return f"<StudyResult: {self.replications:,} replications of {len(self.rmse):,} steps>"

    def to_frame(self) -> Any:
        """A pandas frame with a row for each step and each entry of Σ's upper triangle.

        ``step`` counts the rows that the estimate has seen. The other columns are named like the
        attributes; the true values are ``obs_cov`` and ``obs_corr``.
        """
        (rows, columns), n_steps = np.triu_indices(len(self.obs_cov)), len(self.rmse)
        names = np.array([f"y{i}" for i in range(len(self.obs_cov))], object)
        labels = {
            "step": np.arange(1, n_steps + 1).repeat(len(rows)),
            "series": np.tile(names[rows], n_steps),
            "other_series": np.tile(names[columns], n_steps),
        }
        paths = {
            name: correlation(self.obs_cov) if name == "obs_corr" else getattr(self, name)
            for name in _COLUMNS
        }
        values = {
            name: np.broadcast_to(path, self.rmse.shape)[:, rows, columns].ravel()
            for name, path in paths.items()
        }
        return require("pandas", "frames").DataFrame(labels | values)

    def summary(self) -> Report:
        """The estimates after the last row, and the scores of the forecasts."""
        rows, columns = np.triu_indices(len(self.obs_cov))
        paths = (self.mean_obs_cov, self.mean_obs_cov_se, self.bias, self.rmse)
        last = np.stack([self.obs_cov, *(path[-1] for path in paths)], axis=-1)[rows, columns]
        entries = [f"y{i}, y{j}" for i, j in zip(rows, columns, strict=True)]
        scores = np.transpose([self.msse, self.msse_se, self.coverage, self.coverage_se])
        series = [f"y{i}" for i in range(len(scores))]
        titles = ["MSSE", "s.e.", f"{self.level:.0%} coverage", "s.e."]
        final = Table.of("Final estimate", entries, ["true", "mean", "s.e.", "bias", "RMSE"], last)
        forecasts = Table.of("Forecasts", series, titles, scores)
        return Report.of([repr(self).strip("<>"), final, forecasts])


def _mean_and_deviation(total: Array, squares: Array, n: int) -> tuple[Array, Array, Array]:
    deviation = np.sqrt(np.maximum(squares - total**2 / n, 0) / (n - 1 or np.nan))
    return total / n, deviation, deviation / np.sqrt(n)


def _error_statistics(sums: Array, truth: Array, n: int) -> list[Array]:
    """The mean, its standard deviation and standard error, the RMSE and its standard error."""
    first, second, fourth = np.triu(sums) + np.triu(sums, 1).mT
    bias, deviation, error = _mean_and_deviation(first, second, n)
    square, _, square_error = _mean_and_deviation(second, fourth, n)
    rmse = np.sqrt(square)
    return [truth + bias, deviation, error, rmse, square_error / np.where(rmse > 0, 2 * rmse, 1)]


def _result(sums: Sums, plan: Study) -> StudyResult:
    truth, n, powers = plan.design.truth.copy(), sums.replications, np.moveaxis(sums.errors, -1, 0)
    totals, squares = sums.scores
    (msse, coverage), _, (msse_se, coverage_se) = _mean_and_deviation(totals, squares, n)
    fields: list[Any] = [
        *_error_statistics(powers, truth, n),
        *_error_statistics(powers.mT * (1 - np.eye(len(truth))), correlation(truth), n),
        *(msse, msse_se, coverage, coverage_se, truth, n, plan.level),
    ]
    return StudyResult(*fields)


def study(
    model: Model,
    obs_cov: ArrayLike,
    prior: Prior | None = None,
    *,
    n_steps: int,
    replications: int,
    estimator: str = "spectral",
    obs_discount: float = 1.0,
    obs_structure: str | None = None,
    dof: float | None = None,
    true_model: Model | None = None,
    true_dof: float | None = None,
    initial_state: ArrayLike | None = None,
    exog: Any = None,
    obs_scale: Any = None,
    level: float = 0.9,
    kernel: str = "auto",
    progress: bool | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    executor: Executor | None = None,
) -> StudyResult:
    """Simulate many series, filter each, and summarise the estimates, in constant memory.

    It follows one on-line estimator row by row. `compare` ranks several, by their last estimates.

    Parameters
    ----------
    model, prior, estimator, obs_discount, obs_structure, dof, kernel
        How each series is filtered; see `filter`.
    obs_cov, true_model, true_dof, initial_state, exog, obs_scale
        How each series is drawn; see `simulate`. The true model is ``model`` by default, and the
        true errors have ``dof``; for normal ones, pass ``true_dof=np.inf``.
    level : float
        Of the one-step intervals whose coverage is counted.
    progress : bool, optional
        By default, a long run shows a bar in a terminal or a notebook.
    rng, n_threads, executor
        Tasks run on threads, or on any ``concurrent.futures`` executor, such as Dask's
        ``client.get_executor()``. A seed gives the same result either way.

    Examples
    --------
    >>> import dlmcov
    >>> model, prior = dlmcov.local_level(2, evolution_cov=1), dlmcov.Prior(0, 1000, 1)
    >>> found = study(model, [[2, 3], [3, 5]], prior, n_steps=500, replications=1000, rng=0)
    >>> found.mean_obs_cov[-1].round()
    array([[2., 3.],
           [3., 5.]])
    """
    system, n_threads = system_of(model), thread_count(n_threads)
    check_executor(executor)
    method = Method(estimator, obs_discount, kernel, obs_structure, dof).checked(system)
    summary_size = 3 * as_count(n_steps, "n_steps") * system.n_series**2
    check_memory(summary_size * (4 + 5 * n_threads), "the study's summaries", "lower n_steps")
    design = Design(
        model,
        as_covariance(obs_cov, system.n_series, "obs_cov"),
        n_steps,
        prior=prior,
        true_model=true_model,
        true_dof=dof if true_dof is None else true_dof,
        initial_state=initial_state,
        exog=exog,
        obs_scale=obs_scale,
    )
    replications = as_count(replications, "replications")
    plan = Study(design, method, replications, as_level(level), draw_entropy(rng))

    affordable = int(_PENDING_SHARE * memory_limit() / (8 * summary_size))
    window = min(max(affordable, 4 * n_threads), _MOST_PENDING)
    tasks = range(plan.n_tasks)
    parts = run_tasks(partial(run_task, plan), tasks, n_threads, executor, window, in_order=True)
    bar = progress_bar(replications, "series", progress)
    with serial_blas(system.size), bar as advance, closing(parts):
        total = next(parts)
        advance(total.replications)
        for part in parts:  # The order is always the same, and so is the rounding.
            total = Sums(*map(operator.add, total, part))
            advance(part.replications)
    return _result(total, plan)

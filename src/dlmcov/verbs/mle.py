"""Maximum likelihood for Σ, and optionally Ω."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.errors import ConvergenceWarning, warn
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import deviations, squared
from dlmcov._base.threads import serial_blas
from dlmcov._base.types import Array, Integers
from dlmcov._engine.conditional import Conditional, condition_on_lags, fill_lags
from dlmcov._engine.failures import raise_first_failure
from dlmcov._engine.state import Method, advance
from dlmcov.data.arrays import Data, read_data
from dlmcov.models.dlm import Model, system_of
from dlmcov.priors.default import complete_prior
from dlmcov.priors.prior import FullPrior, Prior
from dlmcov.priors.scales import first_values, noise_scale
from dlmcov.results.report import Report, Table
from dlmcov.results.summary import covariance_tables
from dlmcov.results.uncertainty import CovarianceEstimate, invert_information
from dlmcov.verbs.evolution import evolution_blocks
from dlmcov.verbs.maximize import maximize


@dataclass(frozen=True, eq=False, repr=False)
class MLEResult(CovarianceEstimate):
    """A maximum likelihood fit; a batch axis comes first where there is one.

    Attributes
    ----------
    obs_cov, obs_corr, obs_cov_se, obs_corr_se : (p, p) ndarray
        Standard errors come from the observed information. At a singular estimate they treat
        the rank as known, and are too small in that direction.
    evolution_cov, evolution_cov_se : (d, d) ndarray or None
        If Ω was estimated.
    loglik : float
    converged : bool
        Whether the Hessian confirms a local maximum, with less than 1e-8 left to gain.
    """

    _obs_cov: Array
    _obs_sampling_cov: Array
    evolution_cov: Array | None
    evolution_cov_se: Array | None
    loglik: Any
    converged: Any
    model: Model
    names: list[Any]

    @property
    def obs_cov(self) -> Array:
        return self._obs_cov

    def _sampling_cov(self) -> Array:
        return self._obs_sampling_cov

    def __repr__(self) -> str:
        return f"<MLEResult of {self.model!r}: {np.mean(self.converged):.0%} converged>"

    def summary(self) -> Report:
        """The estimates and their standard errors, for one series."""
        if self.obs_cov.ndim > 2:
            raise ValueError("summary() is for one series, not a batch; read the arrays instead")
        outcome = "converged" if self.converged else "NOT converged"
        heading = f"Maximum likelihood for {self.model!r}: {self.loglik:.8g}, {outcome}"
        cov, corr = covariance_tables(self.names, self.obs_cov, self.obs_corr)
        errors = Table.of("Its standard errors", self.names, self.names, self.obs_cov_se)
        return Report.of([heading, cov, errors, corr])


class _Factored:
    """A covariance (A C)'(A C): C is the root of a first guess, and A is upper triangular.

    A's entries are the parameters. They have no units and no bounds, and a singular covariance
    is an ordinary point among them.
    """

    def __init__(self, guess: Array, blocks: list[Integers]) -> None:
        self.root = np.zeros_like(guess)
        free = np.zeros(guess.shape, dtype=bool)
        for states in blocks:
            block = np.ix_(states, states)
            shrunk = 0.999 * guess[block] + 0.001 * np.diag(np.diag(guess[block]))
            self.root[block], free[block] = np.linalg.cholesky(shrunk).T, True
        self.rows, self.columns = np.nonzero(np.triu(free))
        self.start = (self.rows == self.columns).astype(float)

    def factor(self, point: Array) -> Array:
        upper = np.zeros(self.root.shape)
        upper[self.rows, self.columns] = point
        return upper @ self.root

    def pull_back(self, factor: Array, gradient: Array) -> Array:
        return 2 * (factor @ gradient @ self.root.T)[self.rows, self.columns]

    def sampling_cov(self, point: Array, cov: Array) -> Array:
        """Of the free entries, by the delta method from the covariance of the parameters."""
        factor, i, j = self.factor(point)[self.rows], self.rows, self.columns
        slopes = factor[:, i] * self.root[j][:, j] + factor[:, j] * self.root[j][:, i]
        return slopes.T @ cov @ slopes

    def standard_errors(self, point: Array, cov: Array) -> Array:
        errors = np.zeros(self.root.shape)
        errors[self.rows, self.columns] = deviations(self.sampling_cov(point, cov))
        return np.maximum(errors, errors.T)


def _first_guess(series: Conditional) -> Array:
    """One pass of Algorithm 1."""
    state = replace(series.start.copy(), method=Method("spectral"))
    advance(state, series.y, series.exog, {})
    return (series.start if state["status"].any() else state).obs_cov[0]


def _fit_series(
    model: Model, prior: FullPrior, data: Data, blocks: list[Integers], max_iter: int, context: str
) -> tuple[Any, ...]:
    system, p, d = model._system, model.n_series, model.n_states
    prior = replace(prior, obs_cov=noise_scale(first_values(data.y))[:, :, None] * np.eye(p))
    series = condition_on_lags(system, prior, data, fill_lags(system, prior, data, context))
    counts = np.count_nonzero(~np.isnan(series.y[0]), axis=0)
    if not counts.all():
        name = data.labels.series_names(p)[np.argmin(counts)]
        raise ValueError(f"{context}series {name!r} has no values, so no likelihood; drop it")
    likelihood = series.likelihood()
    noise = _Factored(_first_guess(series), [np.arange(p)])
    drift = _Factored(model.evolution_cov, blocks) if blocks else None
    k, gradients = len(noise.start), (np.empty((p, p)), np.empty((d, d)))

    def objective(point: Array) -> tuple[float, Array]:
        factor = noise.factor(point[:k])
        if drift:
            drift_factor = drift.factor(point[k:])
            likelihood.set_evolution(squared(drift_factor))
        value = likelihood.evaluate(factor.T @ factor, *gradients)
        if not np.isfinite(value):
            return -np.inf, np.full(len(point), np.nan)
        slope = noise.pull_back(factor, gradients[0])
        return value, np.r_[slope, drift.pull_back(drift_factor, gradients[1])] if drift else slope

    first = np.r_[noise.start, drift.start] if drift else noise.start
    best = maximize(objective, first, float(counts.max()), max_iter)
    if not np.isfinite(best.value):
        failed = replace(series.start, records=likelihood.record[None])
        raise_first_failure(failed, data.labels, context=context)
    cov = invert_information(best.curvature)
    return (
        squared(noise.factor(best.point[:k])),
        noise.sampling_cov(best.point[:k], cov[:k, :k]),
        drift and squared(drift.factor(best.point[k:])),
        drift and drift.standard_errors(best.point[k:], cov[k:, k:]),
        best.value,
        best.converged,
    )


def mle(
    model: Model,
    y: Any,
    prior: Prior | None = None,
    *,
    exog: Any = None,
    estimate_evolution: bool | str = False,
    max_iter: int = 1000,
) -> MLEResult:
    """Maximise the exact likelihood over Σ, with an analytic gradient.

    Parameters
    ----------
    y : array_like or data frame
        As for `filter`; a batch is fitted series by series.
    prior : Prior, optional
        Only its state matters; ``obs_cov`` and ``weight`` play no part.
    estimate_evolution : bool or "diagonal"
        Estimate Ω too, starting from the model's. Each part of the model has its own block, and
        a state whose variance is zero stays so.

    Warns
    -----
    ConvergenceWarning
        If ``converged`` is false for any series.

    Examples
    --------
    >>> import dlmcov
    >>> y = [[1.0], [3.0], [1.0], [3.0]]
    >>> mle(dlmcov.local_level(1), y, dlmcov.Prior(2, 0)).obs_cov.round(3)
    array([[1.]])
    """
    system = system_of(model)
    system.require_likelihood("mle")
    blocks = evolution_blocks(model, estimate_evolution, "estimate_evolution")
    max_iter = as_count(max_iter, "max_iter")
    data = read_data(system, y, exog)
    p, d = system.n_series, system.n_states
    k = sum(size * (size + 1) // 2 for size in (p, *map(len, blocks)))
    size = data.y.shape[1] * p * (p + 2 * d) + (6 + len(data.y)) * k**2
    check_memory(size, f"a likelihood with {k:,} parameters", "use dlmcov.filter instead")
    whole_prior = complete_prior(model, prior, data, check_scale=False)
    with serial_blas(max(system.size, k)):
        fits = [
            _fit_series(
                model,
                whole_prior.of(member),
                data.of(member),
                blocks,
                max_iter,
                f"in series {member} of the batch, " if data.batch else "",
            )
            for member in range(len(data.y))
        ]
    if stuck := [member for member, fit in enumerate(fits) if not fit[-1]]:
        which = f" for {len(stuck)} series, the first being {stuck[0]}" if data.batch else ""
        warn(
            f"mle did not converge{which}. A constant or duplicated series has no maximum; "
            "otherwise raise max_iter",
            ConvergenceWarning,
        )
    fields: list[Any] = [
        np.array(values) if data.batch and values[0] is not None else values[0]
        for values in zip(*fits, strict=True)
    ]
    return MLEResult(*fields, model=model, names=data.labels.series_names(p))  # type: ignore[misc]

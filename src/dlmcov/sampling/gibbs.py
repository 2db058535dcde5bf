"""The blocked Gibbs sampler: the states by FFBS, then Σ from its inverse-Wishart posterior."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.blas import serial_blas
from dlmcov._base.checks import as_count, as_covariance, as_positive, check_choice, draw_entropy
from dlmcov._base.limits import check_memory
from dlmcov._base.threads import map_on_threads, progress_bar, thread_count
from dlmcov._base.types import Seed
from dlmcov.data.arrays import read_data
from dlmcov.data.labels import in_order_of
from dlmcov.estimation.batch import Running
from dlmcov.estimation.parameters import free_evolutions
from dlmcov.filtering.conditional import chains_together
from dlmcov.filtering.priors.conflict import has_default_lag_prior, warn_if_start_decides
from dlmcov.filtering.running import GROUP
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import Prior
from dlmcov.sampling.chains import Run
from dlmcov.sampling.posterior import GibbsResult
from dlmcov.sampling.targets import (
    Failures,
    centred_models,
    find_targets,
    pilot_pass,
    system_and_prior,
)


def gibbs(
    model: Model,
    y: Any,
    prior: Prior | None = None,
    *,
    draws: int = 1000,
    burn: int = 200,
    chains: int = 4,
    exog: Any = None,
    obs_scale: Any = None,
    keep_states: bool = False,
    thin: int = 1,
    sample_evolution: bool | str = False,
    evolution_weight: float = 1.0,
    initial_obs_cov: ArrayLike | None = None,
    diagnose: bool = True,
    progress: bool | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    on_error: str = "raise",
) -> GibbsResult:
    """Sample the exact posterior of Σ by forward filtering and backward sampling.

    The prior of Σ is inverse-Wishart with scale ``n_0 S_0`` and, in SciPy's convention,
    ``n_0 + p - 1`` degrees of freedom. A discount would make Ω_t depend on Σ, so the Ω_t are fixed
    at those of one pass of Algorithm 1. That pass also gives the mean and the variance of any
    gaps in a VAR's lags.

    `Free` covariances are sampled too. Each has a prior like Σ's, worth ``evolution_weight`` rows,
    at its ``start`` or else at the most likely variances. A stationary start stays at that centre.

    Parameters
    ----------
    y, exog, obs_scale
        As for `filter`; each series of a batch has a posterior of its own. In a batch of small
        models the chains share SIMD lanes, which is several times quicker than a loop.
    draws, burn, chains : int
        Each chain makes ``burn`` sweeps, and then keeps ``draws``.
    keep_states, thin
        Keep the states of every ``thin``-th draw.
    sample_evolution : bool or "diagonal"
        In place of `Free`: sample Ω in the blocks that `mle` describes, centred at the model's.
    initial_obs_cov : array_like, optional
        Where the chains start; by default, scattered around Algorithm 1's estimate.
    diagnose : bool
        Whether to compute R-hat and the effective sample size at once, and warn if they are poor.
    progress : bool, optional
        By default, a long run shows a bar in a terminal or a notebook.
    rng, n_threads
        Each chain has its own spawned stream, so the draws do not depend on ``n_threads``.
    on_error : {"raise", "flag"}
        With ``"flag"``, the draws of a series that fails are NaN, and it shows in ``failed``.

    Examples
    --------
    >>> import dlmcov
    >>> model = dlmcov.local_level(2, evolution_cov=1)
    >>> y = dlmcov.simulate(model, 100, [[4, 2], [2, 9]], rng=0).y
    >>> gibbs(model, y, draws=500, rng=1).obs_cov.shape
    (4, 500, 2, 2)
    """
    system = system_of(model, free=True)
    system.require_likelihood("gibbs")
    if system.obs_variances is not None and not system.obs_variances.all():
        raise ValueError(
            "gibbs samples Σ, and this model has no observation noise; estimate it with dlmcov.mle"
        )
    chains, draws = as_count(chains, "chains"), as_count(draws, "draws")
    burn, thin = as_count(burn, "burn", 0), as_count(thin, "thin")
    free = free_evolutions(model, sample_evolution, "sample_evolution")
    weight = as_positive(evolution_weight, "evolution_weight")
    check_choice(on_error, "on_error", ("raise", "flag"))
    entropy, n_threads = draw_entropy(rng), thread_count(n_threads)
    data = read_data(system.sizes, y, exog, obs_scale=obs_scale)
    (n_batch, n_rows, p), d = data.y.shape, system.n_states
    kept, shape = -(-draws // thin) if keep_states else 0, (n_batch, chains, draws)
    together = GROUP if data.batch else chains_together(system, chains)
    running = min(n_batch * chains, together * n_threads)
    size = n_batch * chains * draws * (p * p + d + bool(free) * d * d)
    size += n_batch * chains * kept * n_rows * d
    size += (2 + running * (1 + 2 * data.batch)) * n_rows * d * (d + p + 2)
    check_memory(size, "the sampler", "keep fewer draws, raise thin, or use fewer rows")

    failures, models = Failures({}, data.batch, on_error), [model]
    if model._unknowns:
        models = centred_models(model, data, prior, free, Running(n_threads, on_error), failures)
    system, whole_prior = system_and_prior(models, prior, data)
    end, frozen_root = pilot_pass(system, whole_prior, data, n_threads, failures)
    targets = find_targets(system, whole_prior, data, frozen_root, failures)
    if has_default_lag_prior(model, prior):
        warn_if_start_decides(models[0], whole_prior, end, data)
    starts, disperse = end.obs_cov, initial_obs_cov is None
    if not disperse:
        given = in_order_of(data.labels.names, initial_obs_cov, "initial_obs_cov")
        starts = as_covariance(given, p, "initial_obs_cov")[None]
    result = GibbsResult(
        obs_cov=np.empty((*shape, p, p)),
        states=np.full((n_batch, chains, kept, n_rows, d), np.nan) if keep_states else None,
        evolution_cov=np.empty((*shape, d, d)) if free else None,
        model=model if len(models) > 1 else models[0],
        _last_states=np.empty((*shape, d)),
        _end=end.held(),
        _labels=data.labels,
        _free_states={cov.name: cov.targets[0] for cov in free},
        _models=models,
    )
    run = Run(whole_prior, starts, disperse, burn, thin, free, weight, entropy, failures, result)
    groups = [group for target in targets for group in run.groups(target)]
    bar = progress_bar(n_batch * chains * (burn + draws), "sweep", progress)
    with serial_blas(system.size), bar as advance:
        list(map_on_threads(partial(run.advance, report=advance), groups, n_threads))
    result = result._flagging(failures.causes)
    result = result if data.batch else result[0]
    if diagnose:
        result._warn_if_not_mixed()
    return result

"""The blocked Gibbs sampler: the states by FFBS, then Σ from its inverse-Wishart posterior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.blas import serial_blas
from dlmcov._base.checks import as_count, as_covariance, as_positive, draw_entropy
from dlmcov._base.errors import ConvergenceWarning, warn
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import diagonals
from dlmcov._base.threads import Cancelled, map_on_threads, progress_bar, thread_count
from dlmcov._base.types import Array, Seed
from dlmcov._kernels import Sampler
from dlmcov.data.arrays import Data, read_data
from dlmcov.data.labels import in_order_of
from dlmcov.estimation.mle import estimate, space_of
from dlmcov.estimation.parameters import Covariance, free_evolutions, free_numbers
from dlmcov.estimation.starts import typical_variances
from dlmcov.filtering.conditional import Conditional, chains_together, condition_on_lags
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.conflict import has_default_lag_prior, warn_if_start_decides
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.state import State
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import FullPrior, Prior
from dlmcov.models.system import System
from dlmcov.sampling.posterior import GibbsResult

_LEAST_SHARE = 1e-3  # of a typical variance: chains hardly leave a smaller one
_CALL_NANOSECONDS = 2e7  # of sweeps between two reports to the progress bar


def _pilot_pass(system: System, prior: FullPrior, data: Data) -> tuple[State, Conditional]:
    """One pass of Algorithm 1 gives a start, and fixes the discounts' Ω_t."""
    state = State.start(system, Method("spectral"), prior, 1)
    names = ["inflation_root"] * system.is_discounted
    paths = allocate_paths(system, names, data.y.shape, "sample on fewer rows")
    advance(state, data, paths)
    raise_first_failure(state, data.labels)
    series = condition_on_lags(system, prior, data)
    if series.data.obs_scale_root is not None and series.start.system.noise is not None:
        raise ValueError("gibbs cannot take obs_scale for a VAR with gaps; drop one, or use mle")
    if paths:
        frozen = replace(series.start.system, frozen_root=paths["inflation_root"][0])
        series = replace(series, start=replace(series.start, system=frozen))
    return state, series


def _centred(model: Model, data: Data, prior: Prior | None, free: list[Covariance]) -> Model:
    """The model with each free covariance at its start, or else at the likeliest variances."""
    if numbers := free_numbers(model):
        raise ValueError(
            f"gibbs samples only covariances, and {numbers[0][0]} is free; estimate it with "
            "dlmcov.mle, and build the model with that value"
        )
    centres = {cov.name: cov.start for cov in free if cov.start is not None}
    if len(centres) < len(free):
        space = space_of(model, "diagonal")
        found = estimate(model, data, prior, space)[0][0].parameters
        floors = _LEAST_SHARE * typical_variances(model, data, space)[0]
        for name, cov in space.variables.items():
            centres.setdefault(name, np.diag(np.maximum(diagonals(found[name]), floors[cov])))
    if not all(diagonals(centre).all() for centre in centres.values()):
        raise ValueError("a Free start centres its prior in gibbs, so its variances cannot be zero")
    return model._with_values(centres)


@dataclass(frozen=True, eq=False)
class _Run:
    """The settings and the output arrays that all chains share."""

    series: Conditional
    prior: FullPrior
    start: Array
    generators: list[np.random.Generator]
    disperse: bool
    burn: int
    thin: int
    free: list[Covariance]
    evolution_weight: float
    result: GibbsResult  # The chains fill in its arrays.

    def sampler(self, cancelled: Cancelled, generators: list[np.random.Generator]) -> Sampler:
        prior, system = self.prior, self.series.start.system
        sampler = self.series.sampler(len(generators))
        # Chains that start apart make R-hat mean something.
        scatter = [generator.uniform(-1, 1) if self.disperse else 0 for generator in generators]
        starts = self.start * np.exp(scatter)[:, None, None]
        sampler.begin(starts, prior.weight * prior.obs_cov[0], prior.weight, cancelled)
        if self.free and system.evolution is not None:
            blocks = [cov.targets[:, block] for cov in self.free for block in cov.blocks]
            groups, copies = np.full(system.n_states, -1), np.ones((system.n_states, 1))
            for group, states in enumerate(blocks):
                groups[states], copies[states] = group, len(states)
            guess, weight = system.evolution[0] * (groups[:, None] == groups), self.evolution_weight
            sizes = np.array([states.shape[1] for states in blocks], np.int64)
            sampler.sample_evolution(guess, weight * guess / copies, weight, groups, sizes)
        return sampler

    def advance(self, cancelled: Cancelled, chains: slice, report: Callable[[int], None]) -> None:
        generators, series, out = self.generators[chains], self.series, self.result
        sampler, bits = self.sampler(cancelled, generators), [g.bit_generator for g in generators]
        cost = series.data.y.shape[1] * (300 + 3 * series.start.system.size**3)
        per_call, draws = max(1, int(_CALL_NANOSECONDS / cost)), out.obs_cov.shape[1]
        kept = out.obs_cov, out._last_states, out.evolution_cov
        outputs = [draws[chains] for draws in kept if draws is not None]
        done = -self.burn
        while done < draws:
            stop = min(done + per_call, draws if done >= 0 else 0)
            if out.states is not None and done >= 0:  # Stop at the next draw that is kept.
                stop = min(stop, done + 1 + -done % self.thin)
            if not sampler.run(bits, stop - done, *outputs * (done >= 0), first=max(done, 0)):
                failed = replace(series.start, records=sampler.records)
                raise_first_failure(failed, out._labels, "in chain {}, ", offset=chains.start)
            if out.states is not None and done >= 0 and (stop - 1) % self.thin == 0:
                draw = (stop - 1) // self.thin
                out.states[chains, draw, series.first_row :] = sampler.states[:, 1:]
            report(len(bits) * (stop - done))
            done = stop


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
    shape = (as_count(chains, "chains"), as_count(draws, "draws"))
    burn, thin = as_count(burn, "burn", 0), as_count(thin, "thin")
    free = free_evolutions(model, sample_evolution, "sample_evolution")
    entropy, n_threads = draw_entropy(rng), thread_count(n_threads)
    data = read_data(system.sizes, y, exog, obs_scale=obs_scale)
    if data.batch:
        raise ValueError(f"y has shape {data.y.shape}; gibbs takes one series, so loop over them")
    n_rows, p, d = data.y.shape[1], system.n_series, system.n_states
    kept = -(-draws // thin) if keep_states else 0
    size = chains * (draws * (p * p + d + bool(free) * d * d) + kept * n_rows * d)
    together = chains_together(system, chains)
    size += (2 + min(chains, together * n_threads)) * n_rows * d * (d + p + 2)
    check_memory(size, "the sampler", "keep fewer draws, raise thin, or use fewer rows")

    if model._unknowns:
        if free and len(np.asarray(system.evolution)) > 1:
            raise ValueError("gibbs samples a Free covariance only where the rest of Ω is constant")
        system = (model := _centred(model, data, prior, free))._system
    whole_prior = complete_prior(model, prior, data, check_scale=True)
    end, series = _pilot_pass(system, whole_prior, data)
    if has_default_lag_prior(model, prior):
        warn_if_start_decides(model, whole_prior, end, data)
    start, disperse = end.obs_cov[0], initial_obs_cov is None
    if not disperse:
        given = in_order_of(data.labels.names, initial_obs_cov, "initial_obs_cov")
        start = as_covariance(given, p, "initial_obs_cov")
    result = GibbsResult(
        obs_cov=np.empty((*shape, p, p)),
        states=np.full((chains, kept, n_rows, d), np.nan) if keep_states else None,
        evolution_cov=np.empty((*shape, d, d)) if free else None,
        model=model,
        _last_states=np.empty((*shape, d)),
        _end=end.held(),
        _labels=data.labels,
        _free_states={cov.name: cov.targets[0] for cov in free},
    )
    generators = np.random.default_rng(entropy).spawn(chains)
    weight = as_positive(evolution_weight, "evolution_weight")
    run = _Run(series, whole_prior, start, generators, disperse, burn, thin, free, weight, result)
    step = 1 if series.needs_roots() else together
    with serial_blas(system.size), progress_bar(chains * (burn + draws), "sweep", progress) as bar:
        groups = [slice(first, first + step) for first in range(0, chains, step)]
        list(map_on_threads(partial(run.advance, report=bar), groups, n_threads))
    if diagnose and (complaint := result._complaint()):
        warn(complaint, ConvergenceWarning)
    return result

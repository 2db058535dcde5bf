"""Models in continuous time as dense Gaussian processes, from SciPy's matrix functions."""

import numpy as np
from scipy.linalg import expm, logm

import dlmcov
from helpers import random_cov


def generator_of(model):
    return logm(model.transition.copy()).real  # SciPy 1.13 needs an array that it may write to.


def over_step(model, step):
    """G and Ω over a step, by Van Loan's method on a short one and then by doubling."""
    drift, d = generator_of(model), model.n_states
    rates = -2 * drift.diagonal()
    scales = np.sqrt([1 if abs(rate) < 1e-14 else rate / -np.expm1(-rate) for rate in rates])
    intensity = model.evolution_cov * np.outer(scales, scales)
    n_halvings = max(int(np.ceil(np.log2(max(step, 1e-9)))) + 3, 0)
    blocks = np.block([[-drift, intensity], [np.zeros((d, d)), drift.T]])
    whole = expm(blocks * step / 2**n_halvings)
    transition, evolution = whole[d:, d:].T, whole[d:, d:].T @ whole[:d, d:]
    for _ in range(n_halvings):
        evolution, transition = (
            evolution + transition @ evolution @ transition.T,
            transition @ transition,
        )
    return transition, evolution


def designs_of(model, exog, n):
    designs, p = np.tile(model.design, (n, 1, 1)), model.n_series
    for k in range(model.n_exog):  # The regression comes last in these models.
        first = model.n_states - (model.n_exog - k) * p
        designs[:, range(p), range(first, first + p)] = exog[:, k, None]
    return designs


def dense_states(model, times, start, prior):
    """The mean ``(n, d)`` and the covariance ``(n, d, n, d)`` of the states at any times."""
    n, d = len(times), model.n_states
    means, covs = np.empty((n, d)), np.empty((n, d, n, d))
    for i, time in enumerate(times):
        transition, evolution = over_step(model, time - start)
        means[i] = transition @ prior.state_mean
        covs[i, :, i] = transition @ prior.state_cov @ transition.T + evolution
    drift = generator_of(model)
    for i, j in np.argwhere((times[:, None] >= times) & ~np.eye(n, dtype=bool)):
        covs[i, :, j] = expm(drift * (times[i] - times[j])) @ covs[j, :, j]
        covs[j, :, i] = covs[i, :, j].T
    return means, covs


def dense_posterior(model, y, times, prior, exog=None, wanted=None):
    """The log-likelihood, and the states' means and joint covariance at the wanted times."""
    wanted, (n, p), d = times if wanted is None else wanted, y.shape, model.n_states
    means, covs = dense_states(model, np.r_[times, wanted], times[0] - 1, prior)
    designs, seen = designs_of(model, exog, n), ~np.isnan(y).ravel()
    cross = np.einsum("tij,tjsk->tisk", designs, covs[:n]).reshape(n * p, -1, d)
    total = np.einsum("ask,sik->asi", cross[:, :n], designs).reshape(n * p, n * p)
    root = np.linalg.cholesky((total + np.kron(np.eye(n), prior.obs_cov))[seen][:, seen])
    white = np.linalg.solve(root, (y - np.einsum("tij,tj->ti", designs, means[:n])).ravel()[seen])
    gains = np.linalg.solve(root, cross[seen, n:].reshape(seen.sum(), len(wanted) * d))
    loglik = -(seen.sum() * np.log(2 * np.pi) + white @ white) / 2 - np.log(root.diagonal()).sum()
    cov = covs[n:, :, n:] - (gains.T @ gains).reshape(len(wanted), d, len(wanted), d)
    return loglik, means[n:] + (white @ gains).reshape(-1, d), cov


def _models():
    def cov(size, scale=0.1):
        return scale * random_cov(np.random.default_rng(size), size)

    level, trend = dlmcov.local_level, dlmcov.polynomial
    return {
        "level": level(1, evolution_cov=0.4),
        "levels": level(3, evolution_cov=cov(3)),
        "trend": trend(1, evolution_cov=[0.2, 0.01]),
        "smooth trend": trend(1, evolution_cov=[0, 0.01]),
        "trends": trend(2, evolution_cov=cov(4, 0.02)),
        "quadratic": trend(1, 3, evolution_cov=cov(3, 1e-4)),
        "damped": trend(2, damping=[0.7, 0.99999], evolution_cov=cov(4, 0.02)),
        "season": dlmcov.seasonal(2, 7, evolution_cov=cov(2)),
        "fixed season": level(1, evolution_cov=0.1) + dlmcov.seasonal(1, 24, 2),
        "tied harmonics": dlmcov.seasonal(2, 9.5, 2, evolution_cov=cov(8)),
        "cycle": dlmcov.cycle(2, 6.3, 0.9, evolution_cov=cov(4)),
        "ar": dlmcov.autoregression(2, [[0.8, 0.05]], evolution_cov=cov(2, 1)),
        "factor": dlmcov.DLM(cov(12)[:, :2], np.diag([1, 0.6]), evolution_cov=cov(2, 1)),
        "all": trend(2, damping=0.9, evolution_cov=0.05)
        + dlmcov.cycle(2, 11, 0.95, evolution_cov=0.1)
        + dlmcov.autoregression(2, [0.5], evolution_cov=0.3)
        + dlmcov.regression(2, 2, evolution_cov=0.01),
    }


MODELS = _models()


def uneven_times(generator, shape, typical=1.0):
    return 5 + (typical * generator.lognormal(-0.3, 1, shape)).cumsum(axis=-1)


def uneven_problem(model, n=25, seed=0, size=None):
    """Data with gaps, their times, a prior and the regressors."""
    generator, lead = np.random.default_rng(seed), () if size is None else (size,)
    times, d, p = uneven_times(generator, (*lead, n)), model.n_states, model.n_series
    exog = generator.standard_normal((*lead, n, model.n_exog)) if model.n_exog else None
    y = generator.standard_normal((*lead, n, p)) + 0.3 * generator.standard_normal(
        (*lead, n, p)
    ).cumsum(-2)
    y[..., 2:, :][generator.random(y[..., 2:, :].shape) < 0.15] = np.nan
    cov = 0.3 * random_cov(generator, d)
    obs_cov = np.diag(generator.uniform(0.5, 2, p)) if p > 8 else random_cov(generator, p)
    return y, times, dlmcov.Prior(0.3 * generator.standard_normal(d), cov, obs_cov), exog

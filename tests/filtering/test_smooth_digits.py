"""The smoother and the sampler on degenerate models, against a dense calculation in mpmath."""

from typing import NamedTuple

import mpmath as mp
import numpy as np
import pytest

import dlmcov
from helpers import assert_close, deviations, mean_scales, random_cov, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
exact = np.vectorize(mp.mpf, otypes=[object])


class Case(NamedTuple):
    model: dlmcov.DLM
    y: np.ndarray
    prior: dlmcov.Prior
    exog: np.ndarray | None
    control: np.ndarray | None


def random_transition(generator, d):
    roots = generator.choice([1, 0.95, 0.9, 0.7, 0.5, 0.1, -0.2, 0.02], d, replace=False)
    kind = generator.integers(4)
    if kind == 0:  # a companion matrix
        return np.vstack([-np.poly(roots)[1:], np.eye(d - 1, d)])
    if kind == 1:
        axes = np.eye(d) + 0.4 * generator.standard_normal((d, d))
        return axes * roots @ np.linalg.inv(axes)
    return np.diag(roots) + np.eye(d, k=1) * (kind == 2)


def random_case(seed, n_rows=30):
    generator = np.random.default_rng(seed)
    p, d = generator.integers(1, 3), generator.integers(1, 6)
    # Eighths multiply exactly, so that Ω has exactly this rank.
    loadings = generator.integers(-8, 9, (d, generator.choice([0, 0, 1, d]))) / 8
    loadings *= generator.random((d, 1)) < 0.8
    control = generator.standard_normal((d, 1)) if generator.random() < 0.4 else None
    design, transition = generator.standard_normal((p, d)), random_transition(generator, d)
    model = dlmcov.DLM(design, transition, evolution_cov=loadings @ loadings.T, control=control)
    y = with_gaps(generator.standard_normal((n_rows, p)), generator, generator.choice([0, 0.2]))
    variance, obs_cov = generator.choice([1, 1e4, 1e7]), random_cov(generator, p) + np.eye(p) / 4
    prior = dlmcov.Prior(generator.standard_normal(d), variance * np.eye(d), obs_cov, weight=1e12)
    exog = None if control is None else generator.standard_normal((n_rows, 1))
    return Case(model, y, prior, exog, control)


def dense_posterior(case):
    """Condition the states on all the values at once. Return their moments, and the signals'."""
    model, y, prior, exog, control = case
    (n, p), d, seen = y.shape, model.n_states, ~np.isnan(y).ravel()
    with mp.workdps(160):
        F, G = exact(model.design), exact(model.transition)
        mean, cov = exact(prior.state_mean), exact(prior.state_cov)
        means, covs, cross = [], [], np.empty((n, d, n, p), object)  # cross has Cov(θ_t, y_s)
        for t in range(n):
            mean = G @ mean + (0 if control is None else exact(control) @ exact(exog[t]))
            cov = G @ cov @ G.T + exact(model.evolution_cov)
            means.append(mean)
            covs.append(cov)
        for t in range(n):
            forward, backward = covs[t] @ F.T, F.T
            for s in range(t, n):
                cross[s, :, t], cross[t, :, s] = forward, covs[t] @ backward
                forward, backward = G @ forward, G.T @ backward
        cross = cross.reshape(n, d, n * p)[..., seen]
        joint = (F @ cross).reshape(n * p, -1)[seen]
        joint += exact(np.kron(np.eye(n), prior.obs_cov)[seen][:, seen])
        gains = cross @ np.array(mp.inverse(mp.matrix(joint.tolist())).tolist())
        errors = exact(y.ravel()[seen]) - (np.array(means) @ F.T).ravel()[seen]
        means, covs = means + gains @ errors, covs - gains @ cross.transpose(0, 2, 1)
        return [x.astype(float) for x in (means, covs, means @ F.T, F @ covs @ F.T)]


def smoothed_by_each_route(case):
    """Alone, by LAPACK, in a batch that shares its gains, and in lanes."""
    names = ("state_mean", "state_cov", "signal_mean", "signal_cov")
    shared = np.linspace(1, -3, 17)[:, None, None] * case.y
    ragged = shared.copy()
    ragged[1:, 3] = np.nan
    for y, kernel in ((case.y, "auto"), (case.y, "lapack"), (shared, "auto"), (ragged, "auto")):
        options = {"exog": case.exog, "estimator": "known", "kernel": kernel}
        found = dlmcov.filter(case.model, y, case.prior, **options).smooth()
        yield [getattr(found, name)[0 if y.ndim == 3 else ...] for name in names]


@pytest.mark.parametrize("seed", range(30))
def test_smoothed_moments_have_six_digits_of_their_own(seed):
    case = random_case(seed)
    expected = means, covs, signals, signal_covs = dense_posterior(case)
    scales = mean_scales(means, covs), None, mean_scales(signals, signal_covs), None
    for found in smoothed_by_each_route(case):
        for ours, theirs, scale in zip(found, expected, scales, strict=True):
            assert_close(ours, theirs, 1e-6, scale)


@pytest.mark.parametrize("seed", range(30, 45))
def test_drawn_states_have_those_moments(seed):
    """The prior's weight holds Σ, so that the draws are independent."""
    case, n = random_case(seed), 4000
    means, covs, _, _ = dense_posterior(case)
    options = {"chains": 2, "draws": n // 2, "keep_states": True, "diagnose": False, "rng": seed}
    draws = dlmcov.gibbs(case.model, case.y, case.prior, exog=case.exog, **options).states
    errors, sizes = draws.reshape(n, *means.shape) - means, deviations(covs)
    rounding = 1e-11 * np.abs(means).max(axis=1, keepdims=True)  # of a draw about its mean
    assert_close(errors.mean(axis=0), 0 * means, 5 / np.sqrt(n), sizes + n * rounding)
    scales = (sizes + rounding)[:, :, None] * (sizes + rounding)[:, None]
    assert_close(np.einsum("nti,ntj->tij", errors, errors) / n, covs, 5 * np.sqrt(2 / n), scales)

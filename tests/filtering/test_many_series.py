"""Shrinkage and p-values, where the series are many for the memory."""

import numpy as np
import pytest
from scipy import stats
from sklearn.covariance import LedoitWolf

import dlmcov
from helpers import assert_close


def factor_cov(kind, generator, p=60):
    if kind == "one factor":
        return 0.25 + 0.75 * np.eye(p)
    if kind == "three factors":
        loadings = generator.standard_normal((p, 3)) * [0.3, 0.4, 0.3] + [0.8, 0, 0]
        return loadings @ loadings.T + np.diag(generator.uniform(0.5, 2, p))
    sectors = 0.4 * np.eye(6).repeat(p // 6, axis=0)
    loadings, sizes = np.c_[generator.uniform(0.4, 0.8, p), sectors], generator.lognormal(0, 0.4, p)
    return (loadings @ loadings.T + 0.4 * np.eye(p)) * np.outer(sizes, sizes)


def normal_rows(cov, n_rows, generator):
    return generator.standard_normal((n_rows, len(cov))) @ np.linalg.cholesky(cov).T


@pytest.mark.parametrize("memory", [30, 100, 300])
@pytest.mark.parametrize("kind", ["one factor", "three factors", "sectors"])
def test_shrinking_keeps_factors_and_beats_linear_shrinkage(kind, memory):
    generator = np.random.default_rng(memory)
    y = normal_rows(cov := factor_cov(kind, generator), 1500, generator)
    options = {"obs_discount": 1 - 1 / memory, "obs_structure": "shrunk"}
    estimates = dlmcov.filter(dlmcov.local_level(60), y, **options).paths.obs_cov
    assert estimates[600:].sum(axis=(1, 2)).mean() == pytest.approx(cov.sum(), rel=0.2)
    held_out = normal_rows(cov, 500, generator)
    for t in (700, 1100, 1499):  # The peer gets the effective number of rows, twice the memory.
        peer = LedoitWolf().fit(y[t + 1 - 2 * memory : t + 1]).covariance_
        ours, theirs = (
            stats.multivariate_normal(None, c).logpdf(held_out) for c in (estimates[t], peer)
        )
        assert ours.mean() > theirs.mean()


def test_shrinking_keeps_the_variances_and_does_not_depend_on_the_units():
    generator = np.random.default_rng(0)
    y = normal_rows(factor_cov("sectors", generator, 12), 80, generator)
    units, model = np.geomspace(1e-6, 1e6, 12), dlmcov.bvar(12)
    plain, shrunk, rescaled = (
        dlmcov.filter(model, k * y, dlmcov.Prior(weight=3), obs_structure=structure).obs_cov
        for k, structure in ((1, "full"), (1, "shrunk"), (units, "shrunk"))
    )
    assert_close(shrunk.diagonal(), plain.diagonal(), 1e-9)
    assert_close(rescaled, shrunk * np.outer(units, units), 1e-6)
    assert np.linalg.cond(shrunk) < np.linalg.cond(plain)


def clean_rows(kind, p, dof, generator, n_rows=9000):
    cov = 0.35 + 0.65 * np.eye(p)
    y = normal_rows(cov, n_rows, generator)
    y *= np.sqrt((dof - 2) / generator.chisquare(dof, (n_rows, 1))) if dof else 1
    if kind == "evolution":
        walk = generator.normal(0, np.sqrt(0.2), y.shape).cumsum(axis=0)
        return dlmcov.local_level(p, evolution_cov=0.2), y + walk
    if kind == "discount":
        return dlmcov.local_level(p, discount=0.9), y + normal_rows(
            cov / 90, n_rows, generator
        ).cumsum(0)
    if kind == "conjugate":
        return dlmcov.dwr(p), y.cumsum(axis=0)
    y[(generator.random(y.shape) < 0.15) & (kind == "gaps")] = np.nan
    return dlmcov.local_level(p), y


def assert_uniform(values):
    values = values[~np.isnan(values)]
    assert stats.kstest(values, "uniform").statistic < 0.04
    assert 0.03 < np.mean(values < 0.05) < 0.07
    assert np.mean(values < 0.001) < 0.003


@pytest.mark.parametrize(
    ("p", "obs_discount"), [(1, 0.9), (3, 0.9), (10, 0.95), (25, 0.98), (4, 1), (20, 1)]
)
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in ("static", "evolution", "discount", "conjugate", "gaps")),
        ("static", {"dof": 5}),
        ("static", {"obs_structure": "shrunk"}),
    ],
    ids=str,
)
def test_p_values_are_uniform_on_clean_rows(kind, options, p, obs_discount):
    model, y = clean_rows(kind, p, options.get("dof"), np.random.default_rng(p))
    stream = dlmcov.filter(model, y[:1000], obs_discount=obs_discount, **options).online()
    assert_uniform(stream.update(y[1000:]).p_value)


def test_p_values_with_a_diagonal_sigma_and_with_scoring():
    y = np.random.default_rng(0).standard_normal((9000, 12))
    for rows, options in ((y, {"obs_structure": "diagonal"}), (y[:, :2], {"estimator": "scoring"})):
        model = dlmcov.local_level(rows.shape[1])
        stream = dlmcov.filter(model, rows[:500], obs_discount=0.96, **options).online()
        assert_uniform(stream.update(rows[500:]).p_value)


def test_a_p_value_is_hotellings():
    """With a known mean and next to no prior, Σ is the rows' mean square."""
    y = np.random.default_rng(0).standard_normal((13, 4))
    model = dlmcov.DLM(np.zeros((4, 1)), [[1]])
    (stream := dlmcov.online(model, dlmcov.Prior(0, 1, 1, weight=1e-9))).update(y[:12])
    squared = y[12] @ np.linalg.solve(y[:12].T @ y[:12] / 12, y[12])
    expected = stats.f.sf(squared * (12 - 4 + 1) / (12 * 4), 4, 12 - 4 + 1)
    assert stream.update(y[12]).p_value == pytest.approx(expected, rel=1e-6)

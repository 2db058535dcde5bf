"""`auto`'s joint forecasts: across series, across steps, and as volatility changes."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dlmcov
from helpers import assert_close, covered

pytestmark = pytest.mark.filterwarnings("error")


def shared_parts(kind, size, n_rows, p):
    level, noise = np.random.default_rng(len(kind)).standard_normal((2, size, n_rows, p))
    level, noise = (
        x[..., :1] if kind == name else x for x, name in ((level, "level"), (noise, "noise"))
    )
    return 0.3 * level.cumsum(axis=1) + noise


def awkward_forecast(h, **options):
    """It has a late series, an uncertain coefficient, and correlations that depend on the step."""
    y, x = shared_parts("level", 1, 80, 4)[0], 1.0 * np.isin(np.arange(80 + h), [20, 81, 83])
    y[-4:, 1] = y[-2:, 2] = np.nan
    return dlmcov.auto(y + 3 * x[:80, None], exog=x[:80]).forecast(h, exog=x[80:], **options)


@pytest.mark.parametrize("kind", ["level", "noise", "neither"])
def test_totals_are_covered_near_and_far(kind):
    y = shared_parts(kind, 700, 162, 10)
    total = dlmcov.auto(y[:, :150]).forecast(12).combine(np.ones(10))
    hits = covered(total, y[:, 150:].sum(axis=2, keepdims=True))
    assert 0.86 <= hits[:, :3].mean() <= 0.94 and 0.86 <= hits[:, 8:].mean() <= 0.94


@pytest.mark.parametrize("lateness", [(0, 1), (0, 6), (3, 6), (5, 5)])
def test_sums_and_differences_are_covered_at_a_ragged_end(lateness):
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], (500, 104))
    y = shocks.cumsum(axis=1)
    seen, weights = (
        np.where(np.arange(100, 0, -1)[:, None] > lateness, y[:, :100], np.nan),
        np.array([[1, 1], [1, -1]]),
    )
    hits = covered(dlmcov.auto(seen).forecast(4).combine(weights), y[:, 100:] @ weights.T)
    assert (0.86 < hits.mean(axis=0)).all() and (hits.mean(axis=0) < 0.97).all()


def test_covariances_draws_and_conditioning_are_of_one_distribution():
    ahead = awkward_forecast(5)
    whole = ahead._distribution.scale_with(np.arange(20))[0] * 8 / 6
    assert_close(whole, whole.T, 1e-12)
    assert_close(np.einsum("hihj->hij", whole.reshape(5, 4, 5, 4)), ahead.cov, 1e-12)
    assert_close(np.cov(ahead.sample(400_000, rng=0).reshape(-1, 20).T), whole, 0.015)
    given = np.full((5, 4), np.nan)
    given[1, 1] = ahead.mean[1, 1] + 1
    moves = awkward_forecast(5, given=given).mean - ahead.mean
    assert_close(moves.ravel(), whole[5] / whole[5, 5], 1e-10)


def test_a_coefficient_ties_only_the_steps_that_it_enters():
    x = 1.0 * np.isin(np.arange(205), [40, 201, 203])
    y = 10 * x[:200] + np.random.default_rng(0).standard_normal(200)
    paths = dlmcov.auto(y, exog=x[:200]).forecast(5, exog=x[200:]).sample(20_000, rng=0)
    found = np.corrcoef(paths[:, :, 0].T)
    assert found[1, 3] == pytest.approx(0.5, abs=0.1)  # The coefficient's error is that of one row.
    assert max(found[0, 1], found[1, 2]) < found[0, 2]  # The level alone ties these.


def test_a_season_in_the_variance_does_not_tie_the_steps():
    t = np.arange(240)
    y = (100 + 80 * np.sin(np.pi * t / 6)) * np.exp(
        0.1 * np.random.default_rng(0).standard_normal(240)
    )
    paths = dlmcov.auto(y, period=12).forecast(12).sample(20_000, rng=0)
    with_first = np.corrcoef(paths[:, :, 0].T)[0, 1:]  # The level ties every step alike.
    assert np.ptp(with_first) < 0.12 and with_first.max() < 0.35


def test_the_total_of_spiky_series_is_covered():
    generator = np.random.default_rng(0)
    y = generator.standard_normal((40, 305, 30)) + 15 * (generator.random((40, 305, 30)) < 0.015)
    ahead = dlmcov.auto(y[:, :300]).forecast(5)
    assert covered(ahead.combine(np.ones(30)), y[:, 300:].sum(axis=2, keepdims=True)).mean() > 0.85
    assert_close(
        ahead.combine(np.eye(30)[0]).interval(), np.array(ahead.interval())[..., :1], 1e-12
    )


def test_the_covariance_follows_a_change():
    y = np.random.default_rng(0).standard_normal((30, 700, 2))
    y[:, 500:, 1] = 0.2 * (0.9 * y[:, 500:, 0] + np.sqrt(0.19) * y[:, 500:, 1])
    fit = dlmcov.auto(y)
    assert np.sqrt(fit.error_cov[:, 1, 1]).mean() == pytest.approx(0.22, rel=0.25)
    assert fit.error_corr[:, 0, 1].mean() > 0.3


def test_the_real_hierarchies(shared):
    warnings.filterwarnings("ignore", ".*among its first values")
    for name, period, h in (("labour", 12, 8), ("tourism", 4, 8), ("wiki", 7, 1)):
        frame, keys = (
            pd.read_csv(shared / f"data/benchmarks/{name}{end}.csv", index_col=0)
            for end in ("", "_keys")
        )
        y, groups = frame.to_numpy(float), pd.get_dummies(keys.loc[frame.columns].iloc[:, 0])
        weights = np.vstack([np.ones(y.shape[1]), groups.T])
        hits = [
            covered(
                dlmcov.auto(y[:n], period=period).forecast(h).combine(weights),
                y[n : n + h] @ weights.T,
            )
            for n in np.linspace(0.6 * len(y), len(y) - h, 16).astype(int)
        ]
        assert np.mean(hits) >= 0.85, name

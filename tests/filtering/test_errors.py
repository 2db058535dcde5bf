"""Errors with a scale for each row, with heavy tails, or with a structure on Σ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dlmcov
from helpers import (
    LEVEL,
    PRIOR,
    SIGMA,
    assert_close,
    level_data,
    make_problem,
    statsmodels_system,
    with_gaps,
)

CORRELATED = [[1, 0.8], [0.8, 1]]
SCALES = np.random.default_rng(1).lognormal(0, 1.5, (60, 2))


@pytest.mark.parametrize("kind", ["fixed", "singular", "varying"])
@pytest.mark.parametrize("p", [1, 2, 5])
def test_obs_scale_against_statsmodels(kind, p):
    model, y, prior, _ = make_problem(p, kind, p, 3, gaps=True)
    scales = np.random.default_rng(0).lognormal(0, 2, y.shape)
    peer = statsmodels_system(model, y, prior)
    peer["obs_cov"] = np.einsum("ti,ij,tj->ijt", scales**0.5, prior.obs_cov, scales**0.5).copy()
    fit, expected = (
        dlmcov.filter(model, y, prior, estimator="known", obs_scale=scales),
        peer.smooth(),
    )
    assert_close(fit.loglik, expected.llf, 1e-9)
    assert_close(fit.smooth().state_mean, expected.smoothed_state.T, 1e-8)
    assert fit.kernel.startswith("general")


@pytest.mark.parametrize("function", ["filter", "fill", "mle", "gibbs", "simulate"])
def test_obs_scale_is_a_change_of_units_row_by_row(function):
    y, spread = with_gaps(level_data(), np.random.default_rng(0)), np.sqrt(SCALES)
    rescaled = dlmcov.DLM(np.eye(2) / spread[:, :, None], np.eye(2), evolution_cov=0.5)

    def run(model, y, unit, **scale):
        if function == "gibbs":
            return dlmcov.gibbs(
                model, y, PRIOR, draws=5, burn=0, diagnose=False, rng=0, **scale
            ).obs_cov
        if function == "simulate":
            return dlmcov.simulate(model, 60, SIGMA, size=3, rng=0, **scale).y / unit
        if function == "mle":
            return dlmcov.mle(model, y, PRIOR, **scale).obs_cov
        fit = dlmcov.filter(model, y, PRIOR, **scale)
        return fit.paths.obs_cov if function == "filter" else fit.smooth().filled / unit

    assert_close(
        run(LEVEL, y, spread, obs_scale=SCALES),
        run(rescaled, y / spread, 1),
        1e-5 if function == "mle" else 1e-9,
    )


@pytest.mark.parametrize(
    "model",
    [
        dlmcov.polynomial(2, discount=0.9),
        dlmcov.var(2, 2, True),
        dlmcov.dwr(2),
        dlmcov.MatrixDLM(2, [1], 1),
    ],
    ids=repr,
)
def test_a_constant_scale_only_divides_sigma(model):
    y, prior = level_data(), None if isinstance(model, dlmcov.DLM) else dlmcov.Prior(0, 1, 2)
    y[30] = np.nan
    plain = dlmcov.filter(model, y, prior)
    fit = dlmcov.filter(model, y, prior and dlmcov.Prior(0, 100, 0.02), obs_scale=np.full(60, 100))
    assert_close(100 * fit.obs_cov, plain.obs_cov, 1e-8)
    assert_close(fit.smooth().filled_cov, plain.smooth().filled_cov, 1e-8)
    ahead, expected = fit.forecast(3, obs_scale=[100] * 3, rng=0), plain.forecast(3, rng=0)
    assert_close(ahead.cov, expected.cov, 1e-8)
    assert_close(ahead.sample(3, 0), expected.sample(3, 0), 1e-8)


def test_obs_scale_is_matched_by_label():
    y = pd.DataFrame(level_data(), pd.period_range("2000", periods=60, freq="M"), ["a", "b"])
    scales = pd.DataFrame(SCALES.copy(), y.index, y.columns)
    y.iloc[3, 0] = scales.iloc[3, 0] = np.nan
    expected = dlmcov.filter(LEVEL, y, obs_scale=SCALES).paths.state_mean
    assert_close(
        dlmcov.filter(LEVEL, y, PRIOR, obs_scale=scales[["b", "a"]]).loglik,
        dlmcov.filter(LEVEL, y, PRIOR, obs_scale=SCALES).loglik,
        1e-12,
    )
    assert np.isfinite(expected).all()
    with pytest.raises(ValueError, match="obs_scale is dated"):
        dlmcov.filter(LEVEL, y, obs_scale=scales.shift(1, "M"))


OPTIONS = [{"dof": 4}, {"obs_structure": "shrunk"}, {"obs_structure": "diagonal", "dof": 7}]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.filterwarnings("ignore:the estimate of Σ has run away")
def test_a_stream_and_a_backtest_are_the_filter(options, tmp_path):
    y = with_gaps(level_data(), np.random.default_rng(0), 0.1)
    y[28:] += 300  # the file is saved amid outliers
    whole = dlmcov.filter(LEVEL, y, PRIOR, obs_scale=SCALES, **options)
    stream = dlmcov.online(LEVEL, PRIOR, **options)
    stream.update(y[:30], obs_scale=SCALES[:30])
    stream.save(tmp_path / "file")
    stream = dlmcov.load(tmp_path / "file")
    for row, scale in zip(y[30:], SCALES[30:], strict=True):
        last = stream.update(row, obs_scale=scale)
    assert_close(stream.obs_cov, whole.obs_cov, 1e-12)
    assert_close(last.forecast_cov, whole.paths.forecast_cov[-1], 1e-12)
    found = dlmcov.backtest(LEVEL, y, 1, start=30, prior=PRIOR, obs_scale=SCALES, **options)
    quantile = stats.t.ppf(0.95, options.get("dof", np.inf))
    widths = quantile * np.sqrt(np.diagonal(whole.paths.forecast_cov[30:], 0, 1, 2))
    assert_close(found.upper[:, 0], whole.paths.forecast_mean[30:] + widths, 1e-9)


@pytest.mark.parametrize(
    "options", [*OPTIONS[:2], {"obs_scale": np.resize(SCALES, (400, 2))}], ids=str
)
def test_intervals_cover(options):
    model = dlmcov.local_level(2, evolution_cov=0.1)
    found = dlmcov.study(model, SIGMA, n_steps=400, replications=200, rng=0, **options)
    np.testing.assert_allclose(found.coverage, 0.9, atol=0.015)
    np.testing.assert_allclose(found.mean_obs_cov[-1], SIGMA, rtol=0.08)


@pytest.mark.parametrize(
    "model",
    [
        dlmcov.local_level(2),
        dlmcov.local_level(2, evolution_cov=0.05),
        dlmcov.local_level(2, evolution_cov=1),
        dlmcov.polynomial(2, evolution_cov=[0.1, 0.1, 1e-3, 1e-3]) + dlmcov.seasonal(2, 4),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:the estimate of Σ has run away")
def test_outliers_leave_the_correlation(model):
    generator = np.random.default_rng(0)
    y = dlmcov.simulate(model, 1000, CORRELATED, size=300, rng=generator).y

    def errors(y, **dof):
        return dlmcov.filter(model, y, keep="last", **dof).obs_corr[:, 0, 1] - 0.8

    costs = [np.sqrt(np.mean(errors(y, **dof) ** 2)) for dof in ({}, {"dof": 5})]
    assert costs[1] < 1.15 * costs[0]
    y += 80 * np.array([1, -1]) * (generator.random((300, 1000, 1)) < 0.01)
    assert np.median(errors(y)) < -1
    assert abs(np.median(errors(y, dof=5))) < 0.08


def test_the_density_is_students():
    y = with_gaps(level_data(), np.random.default_rng(0), 0.1)
    y[20] += 50
    fit = dlmcov.filter(LEVEL, y, PRIOR, dof=4)
    paths, densities = fit.paths, []
    for row, mean, scale in zip(y, paths.forecast_mean, paths.forecast_cov, strict=True):
        if (seen := ~np.isnan(row)).any():
            densities.append(
                stats.multivariate_t(mean[seen], scale[seen][:, seen], 4).logpdf(row[seen])
            )
    assert fit.loglik == pytest.approx(sum(densities), rel=1e-10)
    assert fit.forecast(2).dof == 4
    nearly = dlmcov.filter(LEVEL, level_data(), PRIOR, dof=1e9)
    assert_close(
        nearly.paths.obs_cov, dlmcov.filter(LEVEL, level_data(), PRIOR).paths.obs_cov, 1e-6
    )


@pytest.mark.parametrize("row", [0, 1, 10, 150])
@pytest.mark.parametrize("model", [LEVEL, dlmcov.polynomial(2, discount=0.9)], ids=repr)
def test_one_outlier_moves_nothing_far(model, row):
    y = dlmcov.simulate(dlmcov.local_level(2, evolution_cov=0.01), 300, SIGMA, rng=0).y
    clean = dlmcov.filter(model, y, dof=5)
    y[row, 0] += 1000
    fit = dlmcov.filter(model, y, dof=5)
    assert_close(fit.obs_cov, clean.obs_cov, 0.15)
    assert np.abs(fit.paths.state_mean - clean.paths.state_mean)[20:].max() < 1
    smoothed = fit.smooth()
    margins = 1.5 + np.sqrt(np.diagonal(smoothed.signal_cov, 0, 1, 2))  # wide in a diffuse start
    assert (np.abs(smoothed.signal_mean - clean.smooth().signal_mean) < margins).all()


@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
def test_a_far_too_small_prior_is_not_taken_for_outliers():
    y = dlmcov.simulate(dlmcov.local_level(2), 2000, SIGMA, rng=0).y
    fit = dlmcov.filter(dlmcov.local_level(2), y, dlmcov.Prior(obs_cov=1e-4), dof=5)
    errors = fit.paths.error  # with or without dof, such a prior pins the level too soon
    assert_close(fit.obs_cov, errors.T @ errors / 2000, 0.15)


def test_normal_errors_look_normal_under_dof():
    fit = dlmcov.filter(LEVEL, level_data(5000), dof=4)
    np.testing.assert_allclose(fit.metrics().msse, 1, atol=0.05)
    known = dlmcov.filter(LEVEL, level_data(), dlmcov.Prior(0, 1, 0), estimator="known", dof=4)
    with pytest.raises(dlmcov.NumericalError, match="needs a regular Σ"):
        known.smooth()


def test_an_outlier_among_the_rows_that_settle_a_season_is_not_kept():
    y = np.random.default_rng(0).standard_normal(200)
    y[5] += 80
    fit = dlmcov.filter(dlmcov.local_level(1) + dlmcov.seasonal(1, 12), y, dof=5)
    assert np.abs(fit.forecast(12).mean).max() < 1


def test_a_lasting_shift_is_followed():
    y = dlmcov.simulate(dlmcov.local_level(2), 400, SIGMA, rng=0).y
    y[200:] += 100
    fit = dlmcov.filter(dlmcov.local_level(2, discount=0.99), y, dof=5)
    assert np.abs(fit.paths.state_mean[210:] - 100).max() < 3
    assert_close(fit.obs_cov, SIGMA, 0.25)


@pytest.mark.parametrize("strength", [0.4, 1, 2])
@pytest.mark.parametrize("n_factors", [1, 3])
@pytest.mark.parametrize(
    "model", [dlmcov.local_level(50, discount=0.98), dlmcov.MatrixDLM(50, [1], 1)], ids=repr
)
def test_shrunk_beats_both_ends_on_a_wide_panel(model, n_factors, strength):
    generator = np.random.default_rng(n_factors)
    loadings = strength * generator.standard_normal((n_factors, 50))
    y = generator.standard_normal((300, n_factors)) @ loadings + generator.standard_normal(
        (300, 50)
    )
    scores = {}
    for structure in ("full", "diagonal", "shrunk"):
        fit = dlmcov.filter(model, y[:100], obs_structure=structure, keep="last")
        ahead = fit.forecast(1)
        scores[structure] = (
            stats.multivariate_normal(ahead.mean[0], ahead.cov[0]).logpdf(y[100:]).mean()
        )
    assert max(scores, key=scores.get) == "shrunk", scores
    assert 0 < fit.shrinkage < 1


def test_shrinkage_fades_and_diagonal_is_each_series_by_itself():
    y = with_gaps(level_data(3000), np.random.default_rng(0), 0.1)
    fit = dlmcov.filter(LEVEL, y, obs_structure="shrunk")
    assert fit.shrinkage < 0.01
    assert_close(fit.obs_cov, dlmcov.filter(LEVEL, y).obs_cov, 0.02)
    fit = dlmcov.filter(LEVEL, y, dlmcov.Prior(0, 10, SIGMA), obs_structure="diagonal")
    alone = dlmcov.filter(dlmcov.local_level(1, evolution_cov=0.5), y[:, 1], dlmcov.Prior(0, 10, 3))
    assert_close(fit.obs_cov[1], [0, alone.obs_cov.item()], 1e-3)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (LEVEL, {"obs_scale": np.ones(59)}, r"obs_scale has shape \(59,\); pass \(60,\)"),
        (LEVEL, {"obs_scale": np.arange(60)}, "obs_scale is 0.0 in row 0"),
        (LEVEL, {"obs_scale": np.full(60, np.nan)}, "obs_scale is nan in row 0"),
        (LEVEL, {"estimator": "block_scoring"}, "estimator must be one of"),
        (LEVEL, {"dof": 0}, "dof must be at least 1"),
        (LEVEL, {"dof": 5, "estimator": "scoring"}, "cannot take dof"),
        (LEVEL, {"obs_structure": "banded"}, "obs_structure must be one of"),
        (LEVEL, {"obs_structure": "shrunk", "estimator": "known"}, "is for an estimate"),
        (dlmcov.dwr(2), {"dof": 5}, "needs normal errors"),
        (dlmcov.dwr(2), {"obs_scale": SCALES}, "must share each row's"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        dlmcov.filter(model, level_data(), **options)

"""Scoring in blocks on each instruction set: its oracle, and the same results however it is run."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlmcov
from dlmcov import local_level, polynomial
from helpers import KINDS, assert_close, assert_same_fit, make_problem, rewrite, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
PRIOR = dlmcov.Prior(0, 10, 2)


def scoring(model, y, prior=None, **options):
    return dlmcov.filter(model, y, prior, estimator="scoring", **options)


def trend_problem(p=6, n_rows=700, size=None):
    """P is held in most rows. A few gaps, an outlier and a late series interrupt that."""
    model = polynomial(p, evolution_cov=np.repeat([0.3, 0.05], p))
    y = dlmcov.simulate(model, n_rows, 0.5 + 0.5 * np.eye(p), size=size, rng=p).y
    y[..., :40, -1] = y[..., 333, 1] = y[..., 400:403, :] = np.nan
    y[..., 520, 0] += 40
    return model, y


def check_against_the_reference(model, y, prior, **options):
    expected = dlmcov.reference.scoring(model, y, prior, **options)
    for kernel in ("auto", "lapack"):
        fit = scoring(model, y, prior, kernel=kernel, **options)
        assert_close(fit.paths.obs_cov, expected.paths.obs_cov, 1e-8)
        assert_close(fit.state_mean, expected.state_mean, 1e-8, 1 + np.abs(expected.state_mean))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("p", "d", "gaps", "options"),
    [
        (5, 3, False, {}),
        (6, 7, True, {}),
        (5, 6, True, {"obs_discount": 0.97}),
        (3, 4, True, {"obs_structure": "diagonal"}),
        (2, 3, False, {"obs_scale": np.random.default_rng(0).uniform(0.3, 3, (300, 2))}),
    ],
    ids=["plain", "gaps", "obs_discount", "diagonal", "obs_scale"],
)
def test_against_the_reference(kind, p, d, gaps, options):
    model, y, prior, exog = make_problem(0, kind, p, d, gaps, n_steps=300)
    check_against_the_reference(model, y, prior, exog=exog, **options)


@pytest.mark.parametrize("p", [5, 9, 14, 27])
def test_against_the_reference_where_p_is_held(p):
    model, y = trend_problem(p)
    y[:3] = np.nan
    check_against_the_reference(model, y, PRIOR)


def test_against_the_reference_with_inputs_and_with_nested_discounts():
    generator = np.random.default_rng(0)
    exog, y = generator.standard_normal((400, 2)), generator.standard_normal((400, 5))
    control = generator.standard_normal((5, 2))
    model = dlmcov.DLM(np.eye(5), 0.7 * np.eye(5), evolution_cov=0.3, control=control)
    check_against_the_reference(model, y, PRIOR, exog=exog)
    parts = local_level(5, discount=0.9) + dlmcov.regression(5, 2, discount=0.99)
    check_against_the_reference(parts.nested(), with_gaps(y, generator, 0.05), PRIOR, exog=exog)


def test_the_steady_loop_gives_the_paths_of_the_general_route():
    model, y = trend_problem()
    fast, plain = (scoring(model, y, keep="all", kernel=k) for k in ("auto", "lapack"))
    assert (fast.paths.state_var[600] == fast.paths.state_var[601]).all()
    assert_same_fit(fast, plain, 1e-8)


def test_its_forecasts_are_those_of_a_filter_that_is_given_its_estimates():
    """Holding P is the only departure, and it is small beside the error of S."""
    model, y = trend_problem()
    y, fit = y[:500], scoring(model, y[:500], PRIOR, keep="all")
    m, P, (Ft, G) = (
        fit.paths.state_mean[299],
        fit.paths.state_cov[299],
        (model.design, model.transition),
    )
    for t in range(300, 333):
        a, R = G @ m, G @ P @ G.T + model.evolution_cov
        Q = Ft @ R @ Ft.T + fit.paths.obs_cov[t - 1]
        assert_close(fit.paths.forecast_cov[t], Q, 0.02)
        assert_close(fit.paths.forecast_mean[t], Ft @ a, 0.05, np.sqrt(Q.diagonal()))
        gain = np.linalg.solve(Q, Ft @ R).T
        m, P = a + gain @ (y[t] - Ft @ a), R - gain @ Ft @ R


@settings(max_examples=12)
@given(cuts=st.lists(st.integers(1, 699), min_size=1, max_size=6, unique=True))
@pytest.mark.parametrize(
    "options", [{}, {"obs_discount": 0.98}, {"obs_structure": "shrunk"}], ids=str
)
def test_a_stream_gives_one_calls_results_however_it_is_split(options, cuts, tmp_path_factory):
    (model, y), path = trend_problem(), tmp_path_factory.mktemp("split") / "file"
    whole, stream = (
        scoring(model, y, PRIOR, **options),
        dlmcov.online(model, PRIOR, estimator="scoring", **options),
    )
    densities = []
    for k, rows in enumerate(np.split(y, sorted(cuts))):
        updates = [stream.update(row) for row in rows] if k % 2 else [stream.update(rows)]
        densities += [np.ravel(update.log_density) for update in updates]
        stream.save(path)
        stream = dlmcov.load(path) if k % 3 else pickle.loads(pickle.dumps(stream))
    np.testing.assert_array_equal(np.concatenate(densities), whole.paths.log_density)
    for name in ("obs_cov", "obs_cov_se", "state_mean", "state_cov", "weight", "estimator"):
        np.testing.assert_array_equal(getattr(stream, name), getattr(whole, name))


def test_a_stream_has_the_same_p_values_by_rows_and_by_blocks():
    model, y = trend_problem()
    one, other = (dlmcov.online(model, PRIOR, estimator="scoring") for _ in range(2))
    assert_close([one.update(row).p_value for row in y], other.update(y).p_value, 1e-9, 1)


def test_it_is_causal_and_a_backtest_forecasts_as_the_filter_did():
    model, y = trend_problem()
    whole = scoring(model, y, PRIOR)
    for n_rows in (7, 8, 100, 256, 521, 650):
        part = scoring(model, y[:n_rows], PRIOR, keep="last")
        np.testing.assert_array_equal(part.obs_cov, whole.paths.obs_cov[n_rows - 1])
        assert_close(part.forecast(1).cov[0], whole.paths.forecast_cov[n_rows], 1e-9)
    found = dlmcov.backtest(model, y, 1, start=600, prior=PRIOR, estimator="scoring")
    assert_close(found.error[:, 0], whole.paths.error[600:], 1e-9, 1)


def test_a_batch_on_threads_is_each_series_alone_and_one_may_fail():
    model, y = trend_problem(size=5)
    y[3, 450, 2] = 1e200
    fit = scoring(model, y, PRIOR, n_threads=2, on_error="flag")
    assert fit.failed.tolist() == [False, False, False, True, False]
    assert np.isnan(fit.obs_cov_se[3]).all()
    for name in ("obs_cov", "obs_corr_se", "loglik"):
        np.testing.assert_array_equal(
            getattr(fit, name)[4], getattr(scoring(model, y[4], PRIOR), name)
        )


def test_a_study_sums_up_the_filters_estimates():
    model, sigma = local_level(6, evolution_cov=0.3), 0.5 + 0.5 * np.eye(6)
    found = dlmcov.study(model, sigma, n_steps=600, replications=40, estimator="scoring", rng=0)
    assert_close(found.mean_obs_cov[-1], sigma, 0.05)


@pytest.mark.parametrize("row", [0, 5, 16, 100, 300, 301])
def test_an_intervention_is_replayed_with_its_row(row):
    """A shift of the level that the stream is told of changes nothing but the level."""
    model = local_level(5, evolution_cov=0.2)
    y, found = dlmcov.simulate(model, 420, 1, rng=0).y, []
    for shift in (0, 1000):
        stream = dlmcov.online(model, PRIOR, estimator="scoring")
        for t in range(len(y)):
            if t == row:
                stream.intervene(discount=0.5, shift=shift)
            stream.update(y[t] + shift * (t >= row))
        found.append(stream.obs_cov)
    assert_close(*found, 1e-8)


def test_a_stream_of_few_series_takes_obs_scale_from_its_first_row():
    model, scales = local_level(2, evolution_cov=0.2), np.random.default_rng(0).uniform(1, 9, 80)
    y = dlmcov.simulate(model, 80, 1, obs_scale=scales, rng=0).y
    stream, late = (dlmcov.online(model, PRIOR, estimator="scoring") for _ in range(2))
    for row, scale in zip(y, scales, strict=True):
        stream.update(row, obs_scale=scale)
    np.testing.assert_array_equal(
        stream.obs_cov, scoring(model, y, PRIOR, obs_scale=scales).obs_cov
    )
    late.update(y[0])
    with pytest.raises(ValueError, match="obs_scale in mid-stream; give it from the first row"):
        late.update(y[1], obs_scale=2.0)
    assert late.n_rows == 1


@pytest.mark.parametrize(
    "change",
    [
        {"state/buffered": [5000.0]},
        {"state/block_stop": [1e6]},
        {"state/block_first": [400.0]},
        {"state/intervention": -np.ones(13)},
        {"state/counts": -np.ones(36)},
        {"block_start/row": [9000.0]},
        {"start/row": [3.0]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_file_with_an_impossible_block_is_refused(change, tmp_path):
    model, y = trend_problem()
    scoring(model, y[:102], PRIOR).online().save(tmp_path / "file")
    rewrite(tmp_path / "file", **change)
    with pytest.raises(ValueError, match=r"impossible|does not fit"):
        dlmcov.load(tmp_path / "file")

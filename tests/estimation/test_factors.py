"""Dynamic factor models, against statsmodels' DynamicFactorMQ and the Kalman filter."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlmcov
from dlmcov import factors
from dlmcov.data.arrays import Data
from dlmcov.estimation.factor_models.em import Likelihood
from dlmcov.estimation.factor_models.panel import Panel
from dlmcov.estimation.factor_models.solve import FactorProblem
from dlmcov.estimation.factor_models.start import first_parameters
from factor_models import (
    panel,
    peer_fit,
    peer_model,
    peer_parameters,
    read_panel,
    stationary_loglik,
)
from helpers import assert_close, differences

SERIES = [f"s{i}" for i in range(8)]
BLOCKS = pd.DataFrame({"all": 1, "some": [1, 0, 1, 0, 1, 1, 0, 1]}, SERIES)
CASES = {
    "one": ({}, {"r": 1}),
    "two of order 2": ({"n_factors": 2, "order": 2}, {}),
    "gaps": ({"n_factors": 2}, {"gaps": 0.15}),
    "ar1": ({"n_factors": 2, "idiosyncratic": "ar1"}, {"gaps": 0.15, "rho": 0.5}),
    "quarterly": ({"quarterly": SERIES[6:]}, {"r": 1, "gaps": 0.05, "n_quarterly": 2}),
    "all": (
        {"blocks": BLOCKS, "order": 2, "idiosyncratic": "ar1", "quarterly": SERIES[6:]},
        {"gaps": 0.05, "n_quarterly": 2, "rho": 0.4, "loads": BLOCKS.to_numpy()},
    ),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    options, drawing = CASES[request.param]
    y = panel(0, **drawing)
    return options, y, dlmcov.mle(factors(8, **options), y)


@pytest.fixture(scope="module")
def nowcast():
    y = panel(0, **CASES["all"][1])
    return y, dlmcov.mle(factors(8, **CASES["all"][0]), y)


def smoothed_by_peer(y, options, found):
    peer = peer_model(y - found.parameters["factors.means"], standardize=False, **options)
    peer.ssm.tolerance = 0
    parameters, order = peer_parameters(peer, found)
    return peer.smooth(parameters), order


def test_the_likelihood_and_the_factors_agree_with_statsmodels(case):
    options, y, found = case
    theirs, order = smoothed_by_peer(y, options, found)
    assert found.loglik == pytest.approx(theirs.llf, rel=1e-9)
    assert found.fit.loglik == pytest.approx(theirs.llf, rel=1e-10)
    assert_close(found.factors[:, order], theirs.factors.smoothed.to_numpy(), 1e-8)


def test_the_maximum_is_no_lower_than_that_of_statsmodels(case):
    options, y, found = case
    assert found.converged
    assert found.loglik >= stationary_loglik(y, peer_fit(y, **options))


def test_the_factors_are_in_their_normal_form(case):
    options, y, found = case
    r, start = len(found.factor_names), found.fit.prior
    assert_close(start.state_cov[:r, :r], np.eye(r), 1e-9)
    weights = np.where(y.columns.isin(options.get("quarterly", ())), np.sqrt(19), 1)
    standard = found.loadings * (weights / y.std(ddof=0).to_numpy())[:, None]
    assert (standard.sum(axis=0) > 0).all()
    if "blocks" not in options:
        squares = standard.T @ standard
        assert_close(squares, np.diag(np.sort(squares.diagonal())[::-1]), 1e-9)
    design, n = found.model.design, sum("error" not in x for x in found.model.state_names) - 1
    common = np.diag(design[:, :n] @ start.state_cov[:n, :n] @ design[:, :n].T)
    assert_close(
        found.explained, common / np.diag(design @ start.state_cov @ design.T + found.obs_cov), 1e-9
    )


@settings(max_examples=40)
@given(
    st.integers(0, 999), st.integers(1, 3), st.sampled_from([1, 2, 6]), st.booleans(),
    st.sampled_from([0, 1, 3, 6]), st.sampled_from([0, 0.3]),
)  # fmt: skip
def test_the_e_step_is_the_filters_likelihood_with_its_gradient(
    seed, r, order, ar1, n_quarterly, gaps
):
    generator = np.random.default_rng(seed)
    y = panel(seed, 90, 6, r, gaps, n_quarterly).to_numpy(copy=True)
    y[:, -1] = np.roll(y[:, -1], seed % 3)
    shuffled, loads = generator.permutation(6), generator.random((6, r)) < 0.8
    loads[:3] = True
    quarterly = np.flatnonzero(shuffled >= 6 - n_quarterly)
    model = factors(
        6, order=order, blocks=loads, idiosyncratic=["white", "ar1"][ar1], quarterly=quarterly
    )
    problem = FactorProblem.on(model, Data(np.ascontiguousarray(y[None, :, shuffled])))
    space = problem.space
    standard = Panel.of(problem.data.y[0], space, problem.names)
    f, x = Likelihood(standard, space), space.point_of(first_parameters(standard, space))
    x *= generator.uniform(0.8, 1, len(x))
    values = problem.named([(space.parameters_at(x), standard.means, standard.scales)])
    fitted = model._with_values({name: stack[0] for name, stack in values.items()})
    expected = dlmcov.filter(fitted, problem.data.y[0], estimator="known").loglik
    assert f.at(x).loglik == pytest.approx(expected, rel=1e-10)
    slopes = differences(
        lambda points: np.apply_along_axis(lambda x: f.at(x).loglik, -1, points), x, 1e-5
    )
    assert_close(f.at(x).gradient, slopes, 1e-6, scale=max(abs(slopes).max(), 90))


def test_results_follow_the_units_and_the_order_of_the_series(nowcast):
    y, plain = nowcast
    units = pd.Series(10.0 ** np.linspace(-8, 8, 8), SERIES)
    found = dlmcov.mle(factors(8, **CASES["all"][0]), (units * (y + 1000))[SERIES[::-1]])
    assert found.loglik + (y.count() * np.log(units)).sum() == pytest.approx(plain.loglik, abs=1e-5)
    assert found.fit.loglik == pytest.approx(found.loglik, abs=1e-6)
    assert_close(found.loadings[::-1] / units.to_numpy()[:, None], plain.loadings, 1e-5)
    assert_close(found.factors, plain.factors, 1e-5)
    with pytest.raises(ValueError, match="put one in the order of the other"):
        dlmcov.filter(found.model, y)


def test_results_come_back_named(nowcast):
    y, found = nowcast
    assert found.factor_names == ["all", "some"]
    assert found.loadings_frame().loc["s1", "some"] == 0
    assert list(found.loadings_frame()) == ["all", "some", "explained"]
    assert found.factors_frame().index.equals(y.index)
    assert "s7" in found.summary()._repr_html_()
    assert {"all", "some lag 4", "error[s6] lag 1"} < set(found.fit.state_names)
    table = pickle.loads(pickle.dumps(found)).to_frame()
    assert table.loc["factors.loadings: s2, some", "estimate"] == found.loadings[2, 1]
    assert len(table) == found.n_parameters + 2  # Each factor's variance is held at 1.
    listed = {name: list(BLOCKS.index[BLOCKS[name] > 0]) for name in BLOCKS}
    for blocks, quarterly in [
        (listed, ["s6", "s7"]),
        (BLOCKS.to_numpy(), [6, 7]),
        (BLOCKS[::-1], [6, "s7"]),
    ]:
        options = CASES["all"][0] | {"blocks": blocks, "quarterly": quarterly}
        assert dlmcov.mle(factors(8, **options), y).loglik == found.loglik


@pytest.mark.parametrize("options", [{}, {"idiosyncratic": "ar1", "quarterly": [4]}])
def test_the_intervals_cover(options):
    y = panel(0, 400, 5, 1, 0.05, len(options.get("quarterly", ())), 0.3).to_numpy()
    truth = dlmcov.mle(factors(5, **options), y)
    draws = dlmcov.simulate(truth.model, 400, size=100, rng=0).y + 0 * y
    found, signs = dlmcov.mle(factors(5, **options), draws), np.sign(truth.loadings)
    for name, (lower, upper) in found.parameters_interval(0.9).items():
        value = truth.parameters[name]
        if name == "factors.loadings":
            value = value * np.sign((found.loadings * signs).sum(axis=1, keepdims=True))
        covered = (lower <= value) & (value <= upper)
        if options and "error" in name:
            assert np.isnan(lower[:, 4]).all()  # No normal interval would hold there.
            covered = covered[:, :4]
        assert abs(covered.mean() - 0.9) < 3.5 * 0.3 / np.sqrt(covered.size / 1.5), name


def test_a_batch_is_its_members_and_a_failure_is_flagged():
    y = np.array([panel(seed, 80, 5, 1).to_numpy() for seed in range(3)])
    y[1, :, 2] = 7
    with pytest.raises(ValueError, match="in series 1 of the batch, series 'y2' has no two"):
        dlmcov.mle(factors(5), y)
    found, alone = (
        dlmcov.mle(factors(5), y, on_error="flag", n_threads=2),
        dlmcov.mle(factors(5), y[2]),
    )
    assert list(found.failed) == [False, True, False]
    assert found.errors[1].startswith("series 'y2'")
    assert found[2].loglik == alone.loglik
    assert (found.factors[2] == alone.factors).all()
    assert np.isnan(found.factors[1]).all()
    assert np.isnan(found.parameters_se["factors.loadings"][1]).all()


def test_a_repeated_series_has_no_maximum_and_an_exact_one_is_noted():
    y = panel(0, r=1)
    with pytest.warns(dlmcov.ConvergenceWarning, match="duplicated"):
        dlmcov.mle(factors(8), y.assign(s7=2 * y["s0"]))
    total = (y / y.std()).iloc[:, :7] @ np.sign(dlmcov.mle(factors(8), y).loadings[:7, 0])
    assert "all of s7" in dlmcov.mle(factors(8), y.assign(s7=total)).summary()
    with pytest.warns(dlmcov.ConvergenceWarning):
        dlmcov.mle(factors(8), y, max_iter=2)


def test_a_long_fit_shows_its_steps(capsys):
    dlmcov.mle(factors(8), panel(0), progress=True)
    assert "steps" in capsys.readouterr().err


def test_forecasts_scenarios_streams_and_backtests(case, tmp_path):
    options, y, found = case
    theirs = smoothed_by_peer(y, options, found)[0].get_forecast(4)
    ahead, means = found.fit.forecast(4), found.parameters["factors.means"]
    assert_close(ahead.mean, theirs.predicted_mean.to_numpy() + means, 1e-8)
    assert_close(ahead.cov, np.asarray(theirs.var_pred_mean), 1e-8)
    given = np.full((4, 8), np.nan)
    given[0, 0] = 9
    extended = dlmcov.filter(found.model, np.vstack([y, given]), estimator="known").smooth()
    assert_close(found.fit.forecast(4, given=given).mean, extended.filled[-4:], 1e-8)
    dlmcov.filter(found.model, y[:100], estimator="known").online().save(tmp_path / "f.dlmcov")
    stream = dlmcov.load(tmp_path / "f.dlmcov")
    stream.update(y[100:][SERIES[::-1]])
    assert stream.loglik == pytest.approx(found.loglik)
    assert dlmcov.filter(stream.model, y).loglik == dlmcov.filter(found.model, y).loglik
    errors = dlmcov.backtest(found.model, y, 1, start=120, estimator="known").error
    assert_close(errors[:, 0], found.fit.paths.error[120:], 1e-8)
    assert 0.8 < dlmcov.backtest(found.model, y, 3).coverage.mean() < 0.96


def test_compare_and_select_take_factor_models():
    y = panel(0, 300, loads=2 * np.eye(2).repeat(4, axis=0))  # Each factor has four series.
    truth = dlmcov.mle(factors(8, 2), y)
    design = dlmcov.Design(factors(8, 2), truth.obs_cov, 300, true_model=truth.model, missing=0.1)
    estimators = {"two": "mle", "one": {"estimator": "mle", "model": factors(8)}}
    table = dlmcov.compare(design, estimators=estimators, replications=8, rng=0).to_frame()
    losses = table.set_index("estimator")["mean"]
    assert losses["two"] < losses["one"] / 2
    assert dlmcov.select({r: factors(8, r) for r in (1, 2)}, y).names[0] == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: factors(2, 3), "more factors"),
        (lambda y: factors(8, 3, blocks=BLOCKS), "blocks has 2"),
        (lambda y: factors(7, blocks=BLOCKS), "a row for each of the 7"),
        (lambda y: factors(8, blocks=BLOCKS.assign(frequency="m")), "column 'frequency'"),
        (lambda y: factors(8, blocks={"a": []}), "without a series"),
        (lambda y: factors(8, idiosyncratic="ar2"), "idiosyncratic"),
        (lambda y: factors(8, quarterly=[True] * 8), "by name or position"),
        (lambda y: dlmcov.mle(factors(8, quarterly="gdp"), y), "'gdp', which is not among"),
        (lambda y: dlmcov.mle(factors(8, quarterly="s1"), y.to_numpy()), "needs data with names"),
        (lambda y: dlmcov.mle(factors(8, quarterly="s1"), y), "rows 0 and 1"),
        (lambda y: dlmcov.mle(factors(8, blocks={"a": ["s1"], "b": ["s1"]}), y), "fewer series"),
        (lambda y: dlmcov.mle(factors(8), y.assign(s3=np.nan)), "'s3' has no two"),
        (lambda y: dlmcov.mle(factors(8, order=2), y[:4]), "too few"),
        (lambda y: dlmcov.mle(factors(8), y, dlmcov.Prior()), "no prior"),
        (lambda y: dlmcov.mle(factors(8), y, obs_structure="full"), "no obs_structure"),
        (lambda y: dlmcov.mle(factors(8) + dlmcov.local_level(8), y), "alone"),
        (lambda y: dlmcov.filter(factors(8), y), "free settings"),
        (lambda y: dlmcov.likelihood(factors(8), y), "is for mle"),
        (lambda y: dlmcov.gibbs(factors(8), y), "factors.loadings is free"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(panel(0))


def test_the_new_york_feds_panel(shared):
    folder = shared / "data" / "factors"
    old, new = (read_panel(folder / f"nyfed_2016-12-{day}.csv") for day in (16, 23))
    blocks = pd.read_csv(folder / "nyfed_blocks.csv", index_col=0)
    quarterly = list(blocks.index[blocks.pop("frequency") == "q"])
    options = {"blocks": blocks, "idiosyncratic": "ar1", "quarterly": quarterly}
    found = dlmcov.mle(factors(25, **options), old)
    theirs, order = smoothed_by_peer(old, options, found)
    assert found.loglik == pytest.approx(theirs.llf, rel=1e-9)
    assert_close(found.factors[:, order], theirs.factors.smoothed.to_numpy(), 1e-7)
    moved = dlmcov.news(found, new, series="GDPC1", at="2016Q4")
    assert moved.to_frame()["impact"].sum() == pytest.approx(moved.new - moved.old, abs=1e-10)

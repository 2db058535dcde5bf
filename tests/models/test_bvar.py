"""The conjugate VAR."""

import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import multigammaln

import dlmcov
from dlmcov import Free
from dlmcov.cli.main import main
from dlmcov.var_analysis import bands
from helpers import assert_close, assert_same_fit, random_cov, rewrite

LAGS = np.array([[0.5, 0.1, 0], [-0.2, 0.4, 0.1], [0, 0.2, 0.6]])
TRUTH, NOISE = np.r_[LAGS.T, -0.2 * np.eye(3), [[1, 2, 3]]], random_cov(np.random.default_rng(0), 3)


def drawn(n_rows=120, size=None, rng=0):
    return dlmcov.simulate(
        dlmcov.bvar(3, 2), n_rows + 30, NOISE, initial_state=TRUTH, size=size, rng=rng
    ).y[..., 30:, :]


def regressors(y, order):
    return np.hstack(
        [*(y[order - lag : -lag] for lag in range(1, order + 1)), np.ones((len(y) - order, 1))]
    )


def test_it_simulates_as_a_var_does():
    y = drawn(20_000)
    x = regressors(y, 2)
    standard_errors = np.sqrt(np.outer(np.linalg.inv(x.T @ x).diagonal(), np.diag(NOISE)))
    assert_close(np.linalg.lstsq(x, y[2:])[0], TRUTH, 3.5, standard_errors)


@pytest.mark.parametrize(("order", "keep"), [(2, "paths"), (9, "paths"), (9, "last")])
def test_a_loose_prior_gives_least_squares(order, keep):
    y = drawn()
    peer = sm.tsa.VAR(y).fit(order)
    fit = dlmcov.filter(
        dlmcov.bvar(3, order, tightness=1e5), y, dlmcov.Prior(weight=1e-9), keep=keep
    )
    ratio = peer.df_resid / peer.nobs
    assert_close(fit.state_mean, np.roll(peer.params, -1, axis=0), 1e-5)
    assert_close(fit.obs_cov, ratio * peer.sigma_u, 1e-5)
    assert_close(dlmcov.impulse_response(fit, 10), np.sqrt(ratio) * peer.irf(10).orth_irfs, 1e-5)
    assert_close(dlmcov.variance_decomposition(fit, 10), peer.fevd(10).decomp.swapaxes(0, 1), 1e-5)
    if keep == "paths":
        assert_close(fit.coefficients().mean[-1], peer.coefs, 1e-5)
        errors = fit.coefficients().intercept_std_error[-1]
        assert_close(errors, np.sqrt(ratio) * peer.stderr[0], 1e-4)


@pytest.mark.parametrize("unit_root", [None, 0.5])
@pytest.mark.parametrize(("order", "keep"), [(1, "paths"), (9, "paths"), (9, "last")])
def test_loglik_is_the_marginal_likelihood(order, keep, unit_root):
    y = drawn().cumsum(axis=0) / 10 + 5
    fit = dlmcov.filter(dlmcov.bvar(3, order, unit_root=unit_root), y, keep=keep)
    prior, x, n = fit.prior, regressors(y, order), len(y) - order
    across = np.linalg.qr(np.r_[np.eye(n), (x @ np.linalg.cholesky(prior.state_cov)).T], mode="r")
    white, scale = (
        np.linalg.solve(across.T, y[order:] - x @ prior.state_mean),
        prior.weight * prior.obs_cov,
    )
    dof = prior.weight + 2
    expected = multigammaln((dof + n) / 2, 3) - multigammaln(dof / 2, 3) - 1.5 * n * np.log(np.pi)
    expected += dof * np.linalg.slogdet(scale)[1] / 2 - 3 * np.linalg.slogdet(across)[1]
    expected -= (dof + n) * np.linalg.slogdet(scale + white.T @ white)[1] / 2
    assert fit.loglik == pytest.approx(expected, rel=1e-9)


def test_the_priors():
    y = drawn().cumsum(axis=0)
    plain, summed = (
        dlmcov.default_prior(dlmcov.bvar(3, 4, tightness=0.3, unit_root=own), y)
        for own in (None, 2)
    )
    noise = np.mean(np.diff(y[:20], axis=0) ** 2, axis=0)
    assert_close(
        np.diag(plain.state_cov)[:-1],
        np.outer((0.3 / np.arange(1, 5)) ** 2, 1 / noise).ravel(),
        1e-12,
    )
    assert_close(plain.state_mean, np.eye(13, 3), 0)
    dummies = np.c_[np.tile(np.diag(np.sqrt(np.mean(y[:20] ** 2, axis=0)) / 2), 4), np.zeros(3)]
    assert_close(
        np.linalg.inv(summed.state_cov), np.linalg.inv(plain.state_cov) + dummies.T @ dummies, 1e-9
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scaled", [False, True])
def test_all_rows_at_once_are_the_rows_in_turn(scaled):
    y, model = drawn(1100, size=2), dlmcov.bvar(3, 8, unit_root=1)
    y[0, -2:, 0] = y[1, -1, 1:] = np.nan
    scale = np.random.default_rng(0).lognormal(size=1100) if scaled else None
    fast, plain = (
        dlmcov.filter(model, y, keep="last", obs_scale=scale, kernel=k) for k in ("auto", "lapack")
    )
    for name in ("state_mean", "state_cov", "obs_cov", "loglik", "weight"):
        assert_close(getattr(fast, name), getattr(plain, name), 1e-9)
    assert_close(
        fast.forecast(3, rng=0, n_paths=50).mean, plain.forecast(3, rng=0, n_paths=50).mean, 1e-9
    )


@pytest.mark.filterwarnings("ignore:.* rows with gaps serve only as lags")
@pytest.mark.parametrize("discount", [None, 0.97])
def test_lanes_streams_and_checkpoints(discount, tmp_path):
    y, model = drawn(size=5), dlmcov.bvar(3, 2, discount=discount, tightness=0.3, unit_root=1)
    y[1, 50, 0] = y[2, 70] = np.nan
    prior = dlmcov.Prior(0, 0.1, 1)
    fast, plain = (
        dlmcov.filter(model, y, prior, keep="all", obs_discount=0.98, kernel=k)
        for k in ("auto", "lapack")
    )
    assert fast.kernel.startswith("simd")
    assert_same_fit(fast, plain, 1e-9)
    dlmcov.filter(model, y[1, :51], prior, obs_discount=0.98).online().save(tmp_path / "file")
    stream = dlmcov.load(tmp_path / "file")
    stream.update(y[1, 51:])
    assert_close(stream.state_mean, fast.state_mean[1], 1e-9)
    assert_close(*(dlmcov.default_prior(own, y[0]).state_cov for own in (stream.model, model)), 0)
    rewrite(tmp_path / "file", lambda header: header["components"][0].update(n_lags=3))
    with pytest.raises(ValueError, match="do not fit together"):
        dlmcov.load(tmp_path / "file")


def test_gaps_are_those_of_a_var_with_the_same_known_coefficients():
    y = drawn(40)
    y[20, 0] = y[-1, 1:] = np.nan
    with pytest.warns(UserWarning, match="1 rows with gaps serve only as lags"):
        fit = dlmcov.filter(dlmcov.bvar(3, 2), y, dlmcov.Prior(TRUTH, 0, NOISE), estimator="known")
    peer = dlmcov.filter(
        dlmcov.var(3, 2, True), y, dlmcov.Prior(TRUTH.ravel(), 0, NOISE), estimator="known"
    )
    assert_close(fit.paths.forecast_cov, peer.paths.forecast_cov, 1e-9)
    assert_close(fit.smooth().filled, peer.smooth().filled, 1e-9)
    ahead, expected = (own.forecast(3, rng=0, n_paths=40_000) for own in (fit, peer))
    assert_close(ahead.mean[0], expected.mean[0], 1e-9)
    assert_close(ahead.cov, expected.cov, 0.03)


@pytest.mark.parametrize("discount", [None, 0.8])
def test_paths_are_those_of_drawn_coefficients(discount):
    y, generator, n = drawn(14), np.random.default_rng(1), 30_000
    fit = dlmcov.filter(dlmcov.bvar(3, 1, discount=discount), y, dlmcov.Prior(weight=8))
    roots = np.linalg.cholesky(
        stats.invwishart(fit.weight + 2, fit.weight * fit.obs_cov).rvs(n, generator)
    ).mT
    root, row = np.linalg.cholesky(fit.state_cov), np.tile(y[-1], (n, 1))
    coefficients = fit.state_mean + root @ generator.standard_normal((n, 4, 3)) @ roots
    for _ in range(4):
        coefficients += (
            np.sqrt(1 / (discount or 1) - 1) * root @ generator.standard_normal((n, 4, 3)) @ roots
        )
        x, noise = np.c_[row, np.ones(n)][:, None], generator.standard_normal((n, 1, 3))
        row = (x @ coefficients + noise @ roots)[:, 0]
    paths = fit.forecast(4, rng=0, n_paths=10).sample(n, 0)[:, -1]
    assert stats.ks_2samp(paths @ [1, -1, 1], row @ [1, -1, 1]).statistic < 0.013


@pytest.mark.parametrize("builder", [dlmcov.bvar, dlmcov.var])
def test_bands_and_intervals_cover(builder):
    """Under a loose prior. A tight one, far from the truth, pulls the bands off it."""
    y = drawn(308, size=200)
    known = dlmcov.filter(dlmcov.bvar(3, 2), y[0], dlmcov.Prior(TRUTH, 0, NOISE), estimator="known")
    model, loose = builder(3, 2, intercept=True), dlmcov.Prior(0, 100)
    truth, fits = (
        dlmcov.impulse_response(known, 6),
        dlmcov.filter(model, y[:, :300], loose, keep="last"),
    )
    ends = np.array([dlmcov.impulse_bands(fits[i], 6, draws=300, rng=i) for i in range(200)])
    assert 0.86 < ((ends[:, 0] <= truth) & (truth <= ends[:, 1]))[:, truth != 0].mean() < 0.94
    lower, upper = fits.forecast(8, rng=0, n_paths=500).interval()
    assert 0.86 < ((lower < y[:, 300:]) & (y[:, 300:] < upper)).mean() < 0.94


def test_the_data_choose_the_tightness():
    y = drawn(200)
    found = dlmcov.mle(dlmcov.bvar(3, 8, tightness=Free()), y)
    best = found.parameters["bvar.tightness"]
    grid = [
        dlmcov.filter(dlmcov.bvar(3, 8, tightness=best * k), y).loglik
        for k in (1, 0.1, 0.97, 1.03, 10)
    ]
    assert found.converged
    assert np.argmax(grid) == 0
    assert found.loglik == pytest.approx(grid[0]) == pickle.loads(pickle.dumps(found)).fit.loglik
    assert "bvar.tightness" in found.summary()
    with pytest.raises(ValueError, match="replaces what the Free setting shapes"):
        dlmcov.mle(dlmcov.bvar(3, tightness=Free()), y, dlmcov.Prior(0, 1))


def test_responses_take_every_kind_of_result():
    y, model = drawn(400), dlmcov.var(3, 2, intercept=True)
    expected, same_prior = dlmcov.filter(dlmcov.bvar(3, 2), y), dlmcov.filter(model, y)
    for result in (
        dlmcov.mle(model, y),
        dlmcov.gibbs(model, y, chains=1, burn=20, diagnose=False, rng=0),
    ):
        # A bvar's prior differs, so shares agree to four points. A response has its series' units.
        tables = (dlmcov.connectedness(fit).table for fit in (result, expected))
        assert_close(*tables, 0.04, scale=1)
        found, bands = (dlmcov.impulse_bands(fit, 5, rng=0) for fit in (result, same_prior))
        assert_close(found, bands, 0.06, np.sqrt(np.diag(NOISE))[:, None])
        assert len(dlmcov.plot.impulse_responses(result, 3)[0, 0].collections) == 1
    earlier = dlmcov.filter(dlmcov.bvar(3, 2), y[:100])
    assert_close(
        dlmcov.impulse_bands(expected, at=99, rng=0), dlmcov.impulse_bands(earlier, rng=0), 1e-9
    )
    path = dlmcov.connectedness(expected, at=slice(None))
    assert_close(path.table[99], dlmcov.connectedness(earlier).table, 1e-9)


def test_the_connectedness_table_prints_its_margins():
    found = dlmcov.Connectedness(np.array([[0.9, 0.1], [0.3, 0.7]]), ["a", "<b>"])
    assert [line.split()[-3:] for line in str(found).splitlines()[2:]] == [
        ["90.0", "10.0", "10.0"],
        ["30.0", "70.0", "30.0"],
        ["30.0", "10.0", "20.0"],
        ["20.0", "-20.0", "-"],
    ]
    assert "<b>" not in found._repr_html_()


def test_a_large_path_of_covariances_waits_to_be_read(monkeypatch):
    y, model = drawn(size=2), dlmcov.bvar(3, 2)
    expected = dlmcov.filter(model, y, keep="all").paths.state_cov
    monkeypatch.setattr("dlmcov.filtering.routes.lazy.LARGE_PATH", 10)
    fit = pickle.loads(pickle.dumps(dlmcov.filter(model, y, keep="all")))
    assert "state_cov" not in fit.paths._arrays.keys()
    assert_close(fit[1].paths.state_cov, expected[1], 0)


@pytest.mark.parametrize("discount", [1, 0.99])
def test_the_paths_of_a_large_estimate_wait_to_be_read(monkeypatch, discount):
    y, model = drawn(), dlmcov.bvar(3, 8, tightness=Free(), discount=discount)
    expected = dlmcov.mle(model, y).fit
    monkeypatch.setattr("dlmcov.estimation.outcome.LARGE_PATH", 10)
    fit = dlmcov.mle(model, y).fit
    y[:] = 0
    assert_close(fit.forecast(2, rng=0).mean[0], expected.forecast(2, rng=0).mean[0], 1e-9)
    assert_close(dlmcov.impulse_response(fit), dlmcov.impulse_response(expected), 1e-9)
    assert not fit.paths._arrays.keys()
    for own in (pickle.loads(pickle.dumps(fit)), fit):
        assert_close(own.paths.state_mean, expected.paths.state_mean, 0)
        assert own.kernel == ("qr" if discount == 1 else expected.kernel)
        assert str(own.summary()) == str(expected.summary()).replace(expected.kernel, own.kernel)


@pytest.mark.parametrize("level", [0.01, 0.5, 0.9, 0.999])
@pytest.mark.parametrize("draws", [2, 21, 300])
def test_bands_are_the_quantiles_of_all_the_draws(monkeypatch, level, draws):
    seen, responses_of = [], bands.responses_of
    monkeypatch.setattr(bands, "_PART_DOUBLES", 400)
    monkeypatch.setattr(bands, "responses_of", lambda *a: seen.append(responses_of(*a)) or seen[-1])
    fit = dlmcov.filter(dlmcov.bvar(3, 2), drawn())
    found = dlmcov.impulse_bands(fit, 4, level=level, draws=draws, rng=0)
    assert sum(map(len, seen)) == draws
    expected = np.quantile(np.concatenate(seen), [(1 - level) / 2, (1 + level) / 2], axis=0)
    assert_close(np.array(found), expected, 1e-12)


def test_bands_do_not_hold_all_the_draws():
    fit = dlmcov.filter(dlmcov.bvar(20), np.random.default_rng(0).normal(size=(100, 20)))
    tracemalloc.start()
    lower, _ = dlmcov.impulse_bands(fit, 100, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * lower.nbytes * 0.75


@pytest.mark.filterwarnings("error")
def test_a_huge_var_points_to_bvar_at_once():
    with pytest.raises(UserWarning, match=r"5,200 coefficients may take .* dlmcov.bvar"):
        dlmcov.filter(dlmcov.var(20, 13), np.zeros((700, 20)), keep="last")


def test_the_command(tmp_path, capsys):
    pd.DataFrame(drawn(300), columns=list("abc")).to_csv(tmp_path / "y.csv", index=False)
    assert main(["fit", str(tmp_path / "y.csv"), "--model", "bvar", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["model"].startswith("bvar(3, order=2, tightness=0.")
    assert_close(answer["obs_cov"], NOISE, 0.2)


def with_regressors(n_rows=150):
    generator = np.random.default_rng(0)
    x = generator.standard_normal((n_rows + 4, 2)) * [1, 100]
    truth = np.r_[TRUTH[:-1], [[1, 0, -1], [0.01, 0.02, 0]], TRUTH[-1:]]
    model = dlmcov.bvar(3, 2, n_exog=2)
    return dlmcov.simulate(model, n_rows, NOISE, initial_state=truth, exog=x[:-4], rng=0).y, x


@pytest.mark.parametrize(("order", "keep"), [(2, "paths"), (9, "last")])
def test_regressors_under_a_loose_prior_give_least_squares(order, keep):
    y, x = with_regressors()
    peer, model = sm.tsa.VAR(y, x[:-4]).fit(order), dlmcov.bvar(3, order, n_exog=2, tightness=1e5)
    fit = dlmcov.filter(model, y, dlmcov.Prior(weight=1e-9), exog=x[:-4], keep=keep)
    assert_close(fit.state_mean, np.r_[peer.params[3:], peer.params[1:3], peer.params[:1]], 1e-5)
    expected = peer.forecast(y[-order:], 4, exog_future=x[-4:])
    ahead = fit.forecast(4, exog=x[-4:], rng=0, n_paths=20_000)
    assert_close(ahead.mean[0], expected[0], 1e-5)
    assert_close(ahead.mean, expected, 0.1, np.sqrt(np.einsum("hii->hi", ahead.cov)))
    assert_close(dlmcov.impulse_response(fit, 5, kind="unit"), peer.irf(5).irfs, 1e-5)
    if keep == "paths":
        assert_close(fit.coefficients().exog[-1], peer.params[1:3].T, 1e-5)
        assert_close(fit.coefficients().intercept[-1], peer.params[0], 1e-5)


def test_regressors_go_through_units_gaps_streams_and_mle(tmp_path):
    y, x = with_regressors()
    x, y[70, 1], model = x[:-4], np.nan, dlmcov.bvar(3, 2, n_exog=2, discount=0.995)
    with pytest.warns(UserWarning, match="gap"):
        fit, rescaled = (dlmcov.filter(model, y, exog=x * unit) for unit in (1, [1e8, 1e-8]))
    assert rescaled.loglik == pytest.approx(fit.loglik, rel=1e-9)
    assert np.isfinite(fit.smooth().filled).all()
    with pytest.warns(UserWarning, match="gap"):
        dlmcov.filter(model, y[:100], exog=x[:100]).online().save(tmp_path / "f.dlmcov")
    stream = dlmcov.load(tmp_path / "f.dlmcov")
    stream.update(y[100:], x[100:])
    assert_close(stream.state_mean, fit.state_mean, 1e-9)
    free = [dlmcov.bvar(3, 2, n_exog=k, tightness=Free()) for k in (2, 0)]
    assert dlmcov.mle(free[0], y[80:], exog=x[80:]).loglik > dlmcov.mle(free[1], y[80:]).loglik
    with pytest.raises(ValueError, match="exog"):
        fit.forecast(2)


def test_cumulative_responses_and_their_bands():
    peer = sm.tsa.VAR(y := drawn()).fit(2)
    fit = dlmcov.filter(dlmcov.bvar(3, 2, tightness=1e5), y, dlmcov.Prior(weight=1e-9))
    summed = dlmcov.impulse_response(fit, 8, kind="unit", cumulative=True)
    assert_close(summed, peer.irf(8).cum_effects, 1e-5)
    truth = [np.eye(3), LAGS]
    for _ in range(7):
        truth.append(LAGS @ truth[-1] - 0.2 * truth[-2])
    truth, covered = np.cumsum(truth, axis=0)[1:], []
    for y in drawn(400, size=60):
        fit = dlmcov.filter(dlmcov.bvar(3, 2, tightness=10), y, keep="last")
        ends = dlmcov.impulse_bands(fit, 8, kind="unit", cumulative=True, draws=400, rng=0)
        covered.append((ends.lower[1:] < truth) & (truth < ends.upper[1:]))
    assert 0.86 < np.mean(covered) < 0.94
    axes = dlmcov.plot.impulse_responses(fit, 8, kind="unit", cumulative=True)
    drawn_lines = [line.get_ydata() for line in np.ravel(axes)[0].lines]
    expected = dlmcov.impulse_response(fit, 8, kind="unit", cumulative=True)[:, 0, 0]
    assert any(np.array_equal(line, expected) for line in drawn_lines)

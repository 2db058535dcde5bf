import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tools.numdiff import approx_hess3

import dlmcov
from dlmcov._likelihood import FilterLikelihood
from dlmcov.data.arrays import read_data
from dlmcov.experiments.paper import designs
from dlmcov.filtering.conditional import condition_on_lags
from dlmcov.filtering.priors.pilot import complete_prior
from helpers import KINDS, LEVEL, SIGMA, assert_close, level_data, make_problem, random_cov

pytestmark = pytest.mark.filterwarnings("error::dlmcov.ConvergenceWarning")


def loglik(model, y, prior, obs_cov, exog=None):
    known = dlmcov.Prior(prior.state_mean, prior.state_cov, obs_cov)
    return dlmcov.filter(model, y, known, estimator="known", exog=exog, keep="last").loglik


@pytest.mark.parametrize("vague", [1, 1e7])
@pytest.mark.parametrize(("p", "d"), [(2, 2), (3, 5)])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:the discounts run away")
def test_the_gradient(kind, p, d, vague):
    model, y, prior, exog = make_problem(0, kind, p, d, gaps=kind in KINDS[:3])  # a given Ω
    prior = dlmcov.Prior(prior.state_mean, vague * prior.state_cov, prior.obs_cov)
    data = read_data(model._system.sizes, y, exog)
    whole = complete_prior(model, prior, data, check_scale=False)
    series = condition_on_lags(model._system, whole, data)
    bars = np.empty(p * p + 2 * model.n_states**2 + model.n_states)
    value = FilterLikelihood(*series.arguments()).evaluate(bars)
    gradient = bars[: p * p].reshape(p, p)
    assert value == pytest.approx(loglik(model, y, prior, prior.obs_cov, exog), rel=1e-10)
    step = 1e-5 * (random_cov(np.random.default_rng(1), p) - np.eye(p))
    up, down = (loglik(model, y, prior, prior.obs_cov + s * step, exog) for s in (1, -1))
    assert np.sum(gradient * step) == pytest.approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("kind", ["discount", "parts", "regression"])
def test_a_maximum_under_discounts_with_gaps(kind, nested):
    model, y, prior, exog = make_problem(0, kind, 2, 2, gaps=True)
    model = model.nested() if nested else model
    found = dlmcov.mle(model, y, prior, exog=exog)
    assert found.loglik == pytest.approx(loglik(model, y, prior, found.obs_cov, exog), rel=1e-10)
    for step in 1e-3 * np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]]):
        for sign in (1, -1):
            assert loglik(model, y, prior, found.obs_cov + sign * step, exog) < found.loglik


@pytest.mark.parametrize("unit", [1e-7, 1e-3, 1e5])
def test_the_guess_of_omega_may_be_in_any_unit(unit):
    model = dlmcov.polynomial(1, evolution_cov=[1, 0.05])
    y = dlmcov.simulate(model, 250, 2, rng=3).y
    expected = dlmcov.mle(model, y, estimate_evolution="diagonal")
    found = dlmcov.mle(model, unit * y, estimate_evolution="diagonal")
    assert_close(found.evolution_cov / unit**2, expected.evolution_cov, 1e-3)
    assert found.loglik + 250 * np.log(unit) == pytest.approx(expected.loglik, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_variance_at_zero_is_a_maximum_like_any_other():
    y = np.random.default_rng(0).standard_normal((30, 120, 2))
    found = dlmcov.mle(LEVEL, y, estimate_evolution="diagonal")
    assert found.converged.all()
    assert (found.evolution_cov[:, 0, 0] < 1e-9).sum() > 10


@pytest.mark.filterwarnings("error", "ignore:the estimate of Σ is singular")
@pytest.mark.parametrize("p", [1, 2, 3])
def test_a_short_series_at_the_edge_of_singular_is_still_identified(p):
    truth = dlmcov.local_level(p, evolution_cov=1)
    y = dlmcov.simulate(truth, 20, 0.05 * (np.eye(p) + 0.5), size=500, rng=20).y
    found = dlmcov.mle(dlmcov.local_level(p, evolution_cov=dlmcov.Free()), y)
    assert np.isfinite(found.obs_cov_se).all()


def test_two_levels_are_not_identified():
    with pytest.warns(UserWarning, match="not identified"):
        found = dlmcov.mle(LEVEL + LEVEL, level_data(200), estimate_evolution="diagonal")
    assert np.isnan(np.diag(found.evolution_cov_se)).all()
    assert np.isfinite(found.obs_cov_se).all()


def test_the_result_holds_and_shows_the_fitted_model():
    y = level_data(200, size=2)
    found = dlmcov.mle(LEVEL + dlmcov.seasonal(2, 4), y, estimate_evolution=True)[1]
    np.testing.assert_array_equal(found.model.evolution_cov, found.evolution_cov)
    assert f"{found.evolution_cov[0, 1]:.4g}" in found.summary()
    prior = dlmcov.default_prior(found.model, y[1])
    assert loglik(found.model, y[1], prior, found.obs_cov) == pytest.approx(found.loglik, abs=1e-3)


class Peer(sm.tsa.statespace.MLEModel):
    def __init__(self, model, y):
        super().__init__(y, k_states=2, tolerance=0)
        self["design"], self["transition"] = np.array(model.design), np.array(model.transition)
        self["selection"] = self["state_cov"] = np.eye(2)
        self.initialize_known(np.zeros(2), 1000 * model.transition @ model.transition.T + np.eye(2))

    def update(self, params, **kwargs):
        a, b, c = super().update(params, **kwargs)
        self["obs_cov"] = np.array([[a * a, a * b], [a * b, b * b + c * c]])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("design", list(designs()), ids=str)
@pytest.mark.filterwarnings("ignore:the estimate of Σ is singular")
def test_no_lower_than_statsmodels(design):
    batch = dlmcov.simulate(design.model, 500, design.obs_cov, size=3, rng=0).y
    fit = dlmcov.mle(design.model, batch, design.prior)
    assert fit.converged.all()
    for member, y in enumerate(batch):
        peer = Peer(design.model, y)
        start = np.linalg.cholesky(design.obs_cov)[np.tril_indices(2)]
        best = peer.fit(start, disp=False, maxiter=500, return_params=True)
        assert fit.loglik[member] >= peer.loglike(best) - 1e-6
        exact = loglik(design.model, y, design.prior, fit.obs_cov[member])
        assert fit.loglik[member] == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("start", [1, 1e3, 1e6])
def test_the_nile(start):
    y = sm.datasets.nile.load_pandas().data["volume"]
    model = dlmcov.local_level(1, evolution_cov=start)
    fit = dlmcov.mle(model, y, dlmcov.Prior(0, 1e12), estimate_evolution=True)
    assert fit.converged
    assert fit.obs_cov.item() == pytest.approx(15099, abs=2)
    assert fit.evolution_cov.item() == pytest.approx(1469, abs=1)


def test_standard_errors_are_those_of_the_observed_information():
    y, prior = level_data(300), dlmcov.Prior(0, 10)
    fit = dlmcov.mle(LEVEL, y, prior, estimate_evolution="diagonal")

    def value(x):
        cross = x[1] * np.sqrt(x[0] * x[2])
        model = dlmcov.local_level(2, evolution_cov=x[3:])
        return loglik(model, y, prior, [[x[0], cross], [cross, x[2]]])

    best = np.r_[
        fit.obs_cov[0, 0], fit.obs_corr[0, 1], fit.obs_cov[1, 1], np.diag(fit.evolution_cov)
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(-approx_hess3(best, value))))
    found = [fit.obs_cov_se[0, 0], fit.obs_corr_se[0, 1], fit.obs_cov_se[1, 1]]
    np.testing.assert_allclose(np.r_[found, np.diag(fit.evolution_cov_se)], expected, rtol=1e-3)
    assert "converged" in fit.summary()


@pytest.mark.parametrize("p", [2, 4])
@pytest.mark.parametrize("rank", [0, 1])
def test_an_optimum_at_a_singular_sigma(p, rank):
    model, prior = dlmcov.local_level(p, evolution_cov=1), dlmcov.Prior(0, 10)
    y = dlmcov.simulate(model, 300, np.full((p, p), rank), size=12, rng=0).y
    with pytest.warns(UserWarning, match="Σ is singular for") as caught:
        fit = dlmcov.mle(model, y, prior)
    assert fit.converged.all()
    singular = np.linalg.eigvalsh(fit.obs_cov)[:, 0] < 1e-8
    assert f"for {singular.sum()} series" in str(caught[0].message)
    assert ["singular" in fit[i].summary() for i in range(12)] == singular.tolist()
    for member in range(12):  # no direction into the cone goes up
        for direction in np.random.default_rng(0).standard_normal((5, p)):
            nearby = fit.obs_cov[member] + 1e-3 * np.outer(direction, direction)
            assert loglik(model, y[member], prior, nearby) < fit.loglik[member] + 1e-7


def test_units_do_not_matter():
    y, units = level_data(200), np.array([1e-8, 1e8])
    fit = dlmcov.mle(LEVEL, y)
    scaled = dlmcov.mle(dlmcov.local_level(2, evolution_cov=0.5 * units**2), y * units)
    assert_close(scaled.obs_cov / np.outer(units, units), fit.obs_cov, 1e-4)
    assert_close(scaled.obs_corr_se, fit.obs_corr_se, 1e-3)


def test_a_static_var_has_the_restricted_likelihood_estimate():
    y = dlmcov.simulate(dlmcov.var(2), 100, SIGMA, initial_state=[0.5, 0.1, 0, 0.3], rng=0).y
    fit = dlmcov.mle(dlmcov.var(2, 2, intercept=True), y, dlmcov.Prior(0, 1e10))
    assert_close(fit.obs_cov, sm.tsa.VAR(y).fit(2).sigma_u, 1e-4)


def test_converged_is_honest():
    y = level_data(200)
    with pytest.warns(dlmcov.ConvergenceWarning):
        assert not dlmcov.mle(LEVEL, y, max_iter=1, estimate_evolution=True).converged
    with pytest.warns(dlmcov.ConvergenceWarning, match="for 1 series, the first being 1"):
        fit = dlmcov.mle(dlmcov.local_level(2, discount=0.9), [y, y[:, [0, 0]]])
    assert fit.converged.tolist() == [True, False]
    y[:, 1] = np.nan
    with pytest.raises(ValueError, match="series 'y1' has no values"):
        dlmcov.mle(LEVEL, y)

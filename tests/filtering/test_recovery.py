"""Whatever forgets, recovers: from a stuck sensor, a change of volatility, shifts, bursts, gaps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dlmcov
from dlmcov import local_level, polynomial, seasonal
from helpers import assert_close, deviations

TRIAL_ROWS, MEMBERS = 250, 24


def correlated(p):
    return 0.4 + 0.6 * np.eye(p)


def true_model(kind, p):
    """Return the model to fit, and the true one. A discount stands for Ω = (1 - δ)² Σ / δ."""
    level = local_level(p, evolution_cov=0.05)
    if kind == "discount":
        return local_level(p, discount=0.9), local_level(p, evolution_cov=correlated(p) / 90)
    if kind in ("var", "bvar"):
        options = {"intercept": True, "discount": 0.99}
        return getattr(dlmcov, kind)(p, 1, **options), None
    trend = polynomial(p, evolution_cov=np.repeat([0.05, 0.001], p))
    model = {"level": level, "trend": trend, "season": level + seasonal(p, 4, evolution_cov=0.002)}
    return model[kind], model[kind]


def disturbed(truth, p, kind, first, length, n_after, dof, generator):
    length *= kind not in ("rise", "fall")
    length = {"burst": min(length, 15), "shifts": min(length, 100)}.get(kind, length)
    shape, rows = (MEMBERS, first + length + n_after, p), slice(first, first + length)
    y = generator.standard_normal(shape) @ np.linalg.cholesky(correlated(p)).T
    if dof:
        y *= np.sqrt((dof - 2) / generator.chisquare(dof, (*shape[:2], 1)))
    y[:, first:] *= 30 if kind == "rise" else 1
    y[:, :first] *= 30 if kind == "fall" else 1
    if truth is None:
        for t in range(1, shape[1]):
            y[:, t] += 0.5 * y[:, t - 1]
    else:
        y += dlmcov.simulate(truth, shape[1], 1e-12, size=MEMBERS, rng=generator).y
    series = slice(generator.choice([0, p - 1]), None)  # All are hit, or only the last.
    if kind == "stuck":
        y[:, rows, series] = y[:, first - 1, None, series]
    if kind == "gap":
        y[:, rows, series] = np.nan
    if kind == "burst":
        y[:, rows] += 30 * generator.standard_normal(y[:, rows].shape)
    for row in np.linspace(first, first + length, 3).astype(int) if kind == "shifts" else ():
        y[:, row:, series] += 25
    return y + 20


OPTIONS = [
    {},
    {"estimator": "scoring"},
    {"estimator": "scoring", "obs_structure": "diagonal"},
    {"estimator": "scoring", "obs_structure": "shrunk"},
    {"obs_structure": "diagonal"},
    {"obs_structure": "shrunk"},
    {"dof": 5},
    {"dof": 5, "obs_structure": "diagonal"},
    {"dof": 5, "obs_structure": "shrunk"},
]


@settings(max_examples=250)
@given(
    kind=st.sampled_from(["level", "discount", "trend", "season", "var", "bvar"]),
    p=st.integers(1, 3),
    options=st.sampled_from(OPTIONS),
    memory=st.sampled_from([20, 35, 50]),
    disturbance=st.sampled_from(["stuck", "rise", "fall", "shifts", "burst", "gap"]),
    first=st.sampled_from([25, 100, 300]),
    length=st.sampled_from([5, 30, 200, 1500]),
    seed=st.integers(0, 2**32),
)
@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning", "ignore:.* rows with gaps serve only")
def test_intervals_cover_ten_memories_later(
    kind, p, options, memory, disturbance, first, length, seed
):
    options = {} if kind == "bvar" and "dof" in options else options
    (model, truth), generator = true_model(kind, p), np.random.default_rng(seed)
    timing = first, length, 10 * memory + TRIAL_ROWS
    y = disturbed(truth, p, disturbance, *timing, options.get("dof"), generator)
    fit = dlmcov.filter(model, y, obs_discount=1 - 1 / memory, **options)
    z = (fit.paths.error / deviations(fit.paths.forecast_cov))[:, -TRIAL_ROWS:]
    coverage = (np.abs(z) < stats.t.ppf(0.95, fit.forecast(1).dof[0])).mean(axis=(0, 1))
    assert ((0.85 < coverage) & (coverage < 0.95)).all(), coverage


@pytest.mark.parametrize("disturbance", ["stuck", "rise", "fall", "shifts", "burst", "gap"])
@pytest.mark.parametrize(("kind", "p"), [("level", 9), ("discount", 6), ("trend", 5), ("var", 5)])
@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
def test_scoring_in_blocks_recovers_too(kind, p, disturbance):
    (model, truth), generator, memory = true_model(kind, p), np.random.default_rng(p), 10 * p
    y = disturbed(truth, p, disturbance, 300, 200, 10 * memory + TRIAL_ROWS, None, generator)[:8]
    fit = dlmcov.filter(model, y, estimator="scoring", obs_discount=1 - 1 / memory)
    z = (fit.paths.error / deviations(fit.paths.forecast_cov))[:, -TRIAL_ROWS:]
    coverage = (np.abs(z) < stats.norm.ppf(0.95)).mean(axis=(0, 1))
    assert ((0.85 < coverage) & (coverage < 0.95)).all(), coverage


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("kernel", ["auto", "lapack"])
@pytest.mark.filterwarnings("ignore:the estimate of Σ has run away")
def test_a_stream_and_a_batch_take_trouble_as_one_series_does(options, kernel, tmp_path):
    model, generator = true_model("trend", 2)[0], np.random.default_rng(0)
    y = disturbed(model, 2, "stuck", 300, 200, 200, None, generator)[:9]
    y[:, 600:, 0] += 40
    options = options | {"obs_discount": 0.95, "kernel": kernel}
    whole = dlmcov.filter(model, y[3], **options)
    assert_close(dlmcov.filter(model, y, **options).paths.obs_cov[3], whole.paths.obs_cov, 1e-7)
    stream = dlmcov.filter(model, y[3, :100], **options).online()
    for t in range(100, len(y[3])):
        stream.update(y[3, t])
        if t in (400, 499, 605):  # It is stuck, about to move again, and running away.
            stream.save(tmp_path / "file")
            stream = dlmcov.load(tmp_path / "file")
    assert_close(stream.obs_cov, whole.obs_cov, 1e-7)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_stuck_series_keeps_its_variance_in_any_units(options, unit):
    y = 5 + np.random.default_rng(1).standard_normal((3000, 3))
    y[400:, 1] = y[399, 1]
    fits = [
        dlmcov.filter(local_level(3, discount=0.9), k * y, obs_discount=0.97, **options)
        for k in (1, unit)
    ]
    assert 0.05 < fits[0].obs_cov[1, 1] < 2
    assert_close(fits[1].obs_cov, unit**2 * fits[0].obs_cov, 1e-6)


@pytest.mark.parametrize("obs_discount", [1, 0.97])
@pytest.mark.parametrize("p", [1, 3])
def test_scoring_restarts_as_its_reference_does(obs_discount, p):
    model, truth = true_model("discount", p)
    y = disturbed(truth, p, "rise", 270, 0, 60, None, np.random.default_rng(p))[0]
    y[285, 0], prior = np.nan, dlmcov.Prior(20, 100, 1)
    fit = dlmcov.filter(model, y, prior, estimator="scoring", obs_discount=obs_discount)
    expected = dlmcov.reference.scoring(model, y, prior, obs_discount=obs_discount)
    assert fit._current()["anchor"].any()
    assert_close(fit.paths.obs_cov, expected.paths.obs_cov, 1e-7)


@pytest.mark.parametrize("disturbance", ["rise", "burst"])
@pytest.mark.parametrize("p", [3, 6])
def test_scoring_refuses_no_row_though_it_forgets_nothing(p, disturbance):
    model, truth = true_model("discount", p)
    y = disturbed(truth, p, disturbance, 300, 15, 300, None, np.random.default_rng(0))
    ours, plain = (dlmcov.filter(model, y, estimator=e).obs_cov for e in ("scoring", "spectral"))
    assert_close(ours.mean(axis=0), plain.mean(axis=0), 0.4)


def drifting(n_rows=1500):
    steps, errors = np.random.default_rng(3).standard_normal((2, n_rows, 2))
    return np.cumsum([0, 0.4] + 0.2 * steps, axis=0) + errors


def test_a_runaway_is_the_papers_and_is_told_everywhere():
    model, y, prior = local_level(2, evolution_cov=0.04), drifting(), dlmcov.Prior(0, 10, 1)
    told = pytest.warns(UserWarning, match="run away: series 'y1'.*scoring")
    with told:
        fit = dlmcov.filter(model, y, prior)
    assert_close(fit.obs_cov, dlmcov.reference.filter(model, y, prior).obs_cov, 1e-9)
    (stream := dlmcov.online(model, prior)).update(y)
    for call in (
        lambda: stream.obs_cov,
        lambda: stream.forecast(1),
        lambda: dlmcov.backtest(model, y, 1, start=1400),
        lambda: dlmcov.filter(model, np.stack([y[:, [0, 0]] + [[0, 1], [1, 0]] * 750, y])),
    ):
        with pytest.warns(UserWarning, match="run away"):
            call()
    assert dlmcov.filter(model, y, estimator="scoring").obs_cov[1, 1] < 3


@pytest.mark.parametrize("is_default", [True, False])
def test_under_a_discount_only_a_default_prior_mends_a_runaway(is_default):
    model, y = local_level(2, evolution_cov=0.04), drifting()
    prior = None if is_default else dlmcov.Prior(0, 10, 1)
    with pytest.warns(UserWarning, match="run away"):
        fit = dlmcov.filter(model, y, prior, obs_discount=0.98)
    if is_default:
        assert fit.obs_cov[1, 1] < 40
    else:
        expected = dlmcov.reference.filter(model, y, prior, obs_discount=0.98)
        assert_close(fit.obs_cov, expected.obs_cov, 1e-9)


def test_breaks_widen_only_the_states_that_observe_them():
    """The regressor is zero and the second series is absent while the first shifts."""
    generator = np.random.default_rng(2)
    y, x = generator.standard_normal((500, 2)), generator.standard_normal((500, 1))
    x[200:], y[200:, 1] = 0, np.nan
    model = local_level(2, evolution_cov=0.01) + dlmcov.regression(2, 1)
    calm = dlmcov.filter(model, y, exog=x, dof=4)
    y[:, 0] += 30 * (np.arange(500) // 70).clip(3)
    shifted = dlmcov.filter(model, y, exog=x, dof=4)
    assert (shifted.state_cov.diagonal()[1:] < 1.5 * calm.state_cov.diagonal()[1:]).all()
    assert abs(shifted.paths.error[-5:, 0]).max() < 4


@pytest.mark.parametrize(("dof", "true_dof"), [(4, 4), (8, 8), (5, np.inf)])
def test_sigma_is_the_errors_covariance_under_dof(dof, true_dof):
    model, sigma = local_level(3, evolution_cov=0.01), 2 * correlated(3)
    drawn = dlmcov.simulate(model, 4000, sigma, size=60, dof=true_dof, rng=0)
    assert_close(np.cov((drawn.y - drawn.states).reshape(-1, 3).T), sigma, 0.04)
    assert_close(dlmcov.filter(model, drawn.y, dof=dof, keep="last").obs_cov.mean(0), sigma, 0.04)
    options = {"n_steps": 4000, "replications": 60, "dof": dof, "true_dof": true_dof, "rng": 1}
    found = dlmcov.study(model, sigma, **options)
    assert_close(found.obs_cov, sigma, 1e-12)
    assert_close(found.mean_obs_cov[-1], sigma, 0.04)

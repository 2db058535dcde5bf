"""Models in continuous time, against dense Gaussian processes and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlmcov
from continuous import MODELS, dense_posterior, designs_of, over_step, uneven_problem, uneven_times
from dlmcov import Free
from helpers import assert_close, assert_same_fit, covered, mean_scales

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
DISCOUNTED = {
    "level": dlmcov.local_level(2, discount=0.9),
    "parts": dlmcov.polynomial(2, discount=0.9) + dlmcov.seasonal(2, 7, 1, discount=0.98),
    "damped": dlmcov.polynomial(2, damping=0.8, discount=0.9)
    + dlmcov.autoregression(2, [0.1], evolution_cov=0.2),
}
DISCOUNTED["nested"] = DISCOUNTED["parts"].nested()


def assert_same_states(smoothed, means, covs, tolerance=1e-9):
    assert_close(smoothed.state_mean, means, tolerance, mean_scales(means, covs))
    assert_close(smoothed.state_cov, covs, tolerance)


@pytest.mark.parametrize("kernel", ["auto", "lapack"])
@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_and_the_smoother_are_the_dense_process(name, kernel):
    model = MODELS[name]
    y, times, prior, exog = uneven_problem(model)
    fit = dlmcov.filter(model, y, prior, estimator="known", exog=exog, times=times, kernel=kernel)
    loglik, means, covs = dense_posterior(model, y, times, prior, exog)
    assert_close(fit.loglik, loglik, 1e-10)
    assert_same_states(fit.smooth(), means, np.einsum("titj->tij", covs))


@pytest.mark.parametrize("name", MODELS)
def test_the_smoother_and_forecasts_can_be_read_at_any_time(name):
    model = MODELS[name]
    y, times, prior, exog = uneven_problem(model, 15)
    fit = dlmcov.filter(model, y, prior, estimator="known", exog=exog, times=times)
    ahead = times[-1] + np.array([0.01, 2, 7.5])
    wanted = np.r_[times[7] + 1e-3, times[0] - 0.6, times[1], 9.1, 9.1, ahead]
    future = None if exog is None else np.cos(np.arange(16.0)).reshape(8, 2)
    _, means, covs = dense_posterior(model, y, times, prior, exog, wanted)
    smoothed = fit.smooth(times=wanted, exog=future)
    assert_same_states(smoothed, means, np.einsum("titj->tij", covs))
    np.testing.assert_array_equal(smoothed.filled[2], y[1])
    np.testing.assert_array_equal(smoothed.to_frame().index, wanted)

    designs, p = designs_of(model, future, 8)[5:], model.n_series
    mean = np.einsum("tij,tj->ti", designs, means[5:]).ravel()
    joint = np.einsum("tij,tjsk,slk->tisl", designs, covs[5:, :, 5:], designs).reshape(3 * p, -1)
    joint += np.kron(np.eye(3), prior.obs_cov)
    scenario = np.full((3, p), np.nan)
    scenario[1, 0], future = 1.0, None if exog is None else future[5:]
    forecast = fit.forecast(times=ahead, exog=future)
    assert_close(forecast.cov, np.einsum("titj->tij", joint.reshape(3, p, 3, p)), 1e-9)
    conditional = mean + joint[p] / joint[p, p] * (1 - mean[p])
    found = fit.forecast(times=ahead, exog=future, given=scenario).mean.ravel()
    assert_close(found, conditional, 1e-9, np.sqrt(joint.diagonal()))
    assert_close(np.cov(forecast.sample(40_000, rng=0).reshape(40_000, -1).T), joint, 0.04)


def test_the_closed_forms_of_a_trend_and_of_an_autoregression():
    def one_step(model, step):
        prior = dlmcov.Prior(1, 0, 1e-30)
        rows, options = np.full((2, 1), np.nan), {"estimator": "known", "keep": "all"}
        return dlmcov.filter(model, rows, prior, times=[0, step], **options)

    fit, t = one_step(dlmcov.polynomial(1, evolution_cov=[2, 3]), 1.5), 2.5
    assert_close(fit.state_cov, [[2 * t + t**3, 1.5 * t**2], [1.5 * t**2, 3 * t]], 1e-14)
    fit = one_step(dlmcov.autoregression(1, [0.6], evolution_cov=2), 1.5)
    assert_close(fit.state_mean, [0.6**t], 1e-14)
    assert_close(fit.state_cov, [[2 * (1 - 0.36**t) / 0.64]], 1e-14)


@settings(max_examples=60)
@given(st.sampled_from(list(MODELS)), st.floats(-7, 3.5))
def test_a_step_of_any_length_is_van_loans(name, exponent):
    model, step = MODELS[name], 10**exponent
    transition, evolution = over_step(model, step)
    system = model._continuous
    assert_close(system.core.evolution_over(step), evolution, 1e-9)
    assert_close(
        system.core.transitions_over(np.array([step]))[0], transition, 1e-9, 1 + abs(transition)
    )


@pytest.mark.parametrize("estimator", ["spectral", "known"])
@pytest.mark.parametrize("name", ["trends", "cycle", "all"])
def test_an_empty_row_between_two_others_changes_nothing(name, estimator):
    model = MODELS[name]
    y, times, _, exog = uneven_problem(model, 40)
    rows = np.array([1, 3, 3, 17, 30])
    between = times[rows - 1] + np.array([0.5, 0.2, 0.9, 0.5, 0.5]) * np.diff(times)[rows - 1]
    more = {"times": np.insert(times, rows, between)}
    more["exog"] = None if exog is None else np.insert(exog, rows, np.nan, axis=0)
    plain = dlmcov.filter(model, y, estimator=estimator, exog=exog, times=times)
    fit = dlmcov.filter(model, np.insert(y, rows, np.nan, axis=0), estimator=estimator, **more)
    for field in ("loglik", "obs_cov", "state_cov"):
        assert_close(getattr(fit, field), getattr(plain, field), 1e-8)


WHOLE_STEPS = [MODELS[name] for name in ("levels", "season", "fixed season")]
WHOLE_STEPS += [dlmcov.cycle(2, 5, 0.8, evolution_cov=[1, 2]), *list(DISCOUNTED.values())]
WHOLE_STEPS += [dlmcov.polynomial(1, 3, discount=0.9), dlmcov.local_level(6, discount=0.8)]


@pytest.mark.parametrize(
    "options", [{}, {"estimator": "scoring"}, {"dof": 5, "obs_discount": 0.98}]
)
@pytest.mark.parametrize("model", WHOLE_STEPS, ids=repr)
@pytest.mark.filterwarnings("ignore:the discounts run away", "ignore:.* has run away")
def test_steps_of_one_unit_are_the_rows_of_discrete_time(model, options):
    y, _, prior, _ = uneven_problem(model, 60)
    plain = dlmcov.filter(model, y, prior, keep="all", **options)
    fit = dlmcov.filter(model, y, prior, keep="all", times=np.arange(60) - 7, **options)
    assert_same_fit(fit, plain, 1e-8)
    assert_close(fit.forecast(4).cov, plain.forecast(4).cov, 1e-8)
    np.testing.assert_array_equal(fit.forecast(2).index, [53, 54])


def test_a_discount_is_for_each_unit_of_time():
    model = DISCOUNTED["parts"]
    y, times, prior, _ = uneven_problem(model)
    y, mean, cov = np.nan_to_num(y), prior.state_mean, prior.state_cov
    for row, step in zip(y, np.diff(times, prepend=times[0] - 1), strict=True):
        transition = over_step(model, step)[0]
        mean, cov = transition @ mean, transition @ cov @ transition.T
        cov[:4, :4] /= 0.9**step
        cov[4:, 4:] /= 0.98**step
        gain = np.linalg.solve(
            model.design @ cov @ model.design.T + prior.obs_cov, model.design @ cov
        ).T
        mean, cov = mean + gain @ (row - model.design @ mean), cov - gain @ model.design @ cov
    fit = dlmcov.filter(model, y, prior, estimator="known", times=times)
    assert_same_states(fit, mean, cov)


@pytest.mark.parametrize("options", [{"estimator": "known"}, {}, {"dof": 4}])
@pytest.mark.parametrize("name", DISCOUNTED)
def test_reading_between_rows_leaves_a_discounted_smoother_as_it_is(name, options):
    y, times, _, _ = uneven_problem(DISCOUNTED[name], 50)
    y[20], y[30] = np.nan, 12
    fit = dlmcov.filter(DISCOUNTED[name], y, times=times, **options)
    at_rows, ahead = fit.smooth(), times[-1] + np.array([0.7, 3])
    wanted = np.r_[times, times[1:] - 1e-9, times[:-1] + 1e-9, (times[1:] + times[:-1]) / 2, ahead]
    found = fit.smooth(times=wanted)
    for rows, same in (
        (slice(50), slice(50)),
        (slice(50, 99), slice(1, 50)),
        (slice(99, 148), slice(49)),
    ):
        scales = mean_scales(at_rows.signal_mean[same], at_rows.signal_cov[same])
        assert_close(found.signal_mean[rows], at_rows.signal_mean[same], 1e-6, scales)
        assert_close(found.signal_cov[rows], at_rows.signal_cov[same], 1e-5)
    if "estimator" in options:  # The smoother has the filter's P only if Σ never moved.
        assert_close(found.filled_cov[-2:], fit.forecast(times=ahead).cov, 1e-6)


@pytest.mark.parametrize("estimator", ["spectral", "scoring"])
@pytest.mark.parametrize("step", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("model", [*DISCOUNTED.values(), MODELS["trends"]], ids=repr)
def test_the_filter_recovers_from_a_very_long_step(model, step, estimator):
    y, times, _, _ = uneven_problem(model, 120)
    jumps = step * (np.arange(120) > 40)
    fits = [dlmcov.filter(model, y, times=t, estimator=estimator) for t in (times, times + jumps)]
    expected, found = (np.nanmean(fit.paths.log_density[80:]) for fit in fits)
    assert found == pytest.approx(expected, abs=0.1)
    assert_close(fits[1].obs_cov, fits[0].obs_cov, 0.2)


@pytest.mark.parametrize("estimator", ["spectral", "scoring", "known"])
@pytest.mark.parametrize("model", [MODELS["trend"], MODELS["all"], *DISCOUNTED.values()], ids=repr)
@pytest.mark.filterwarnings("ignore:the discounts run away")
def test_each_member_of_a_batch_has_its_own_times(model, estimator):
    y, times, _, exog = uneven_problem(model, 45, size=19)
    rows = [slice(3 * (i % 3 == 1), 45 - 4 * (i % 3 == 2)) for i in range(19)]
    for i, own in enumerate(rows):
        for array in (y, times):
            array[i, : own.start], array[i, own.stop :] = np.nan, np.nan
    prior = None if estimator != "scoring" else dlmcov.Prior(0, 10, 1)
    batch = dlmcov.filter(model, y, prior, exog=exog, times=times, estimator=estimator)
    wanted, future = (
        np.nanmax(times, axis=1)[:, None] + [-2, 0.5, 3],
        None if exog is None else exog[0, :3],
    )
    ahead = batch.forecast(times=wanted[:, 1:], exog=None if exog is None else future[1:])
    smoothed, between = batch.smooth(), batch.smooth(times=wanted, exog=future)
    for i in (0, 1, 2, 18) if estimator != "scoring" else (0, 18):
        x = None if exog is None else exog[i, rows[i]]
        one = dlmcov.filter(
            model, y[i, rows[i]], prior, exog=x, times=times[i, rows[i]], estimator=estimator
        )
        assert_close(batch.loglik[i], one.loglik, 1e-8)
        assert_close(smoothed.signal_cov[i, rows[i]], one.smooth().signal_cov, 1e-6)
        assert_close(
            between.signal_cov[i], one.smooth(times=wanted[i], exog=future).signal_cov, 1e-6
        )
        x = None if exog is None else future[1:]
        assert_close(ahead.cov[i], one.forecast(times=wanted[i, 1:], exog=x).cov, 1e-7)


@pytest.mark.parametrize("name", ["damped", "tied harmonics", "ar"])
def test_simulated_rows_have_the_dense_covariance(name):
    model, times = MODELS[name], np.array([2.0, 2.1, 4, 9])
    start = np.ones(model.n_states)
    states = dlmcov.simulate(
        model, 4, 1, size=40_000, times=times, initial_state=start, rng=0
    ).states
    prior = dlmcov.Prior(start, np.zeros((len(start),) * 2), np.eye(model.n_series))
    y = np.full((4, model.n_series), np.nan)
    _, means, covs = dense_posterior(model, y, times, prior)
    covs = covs.reshape(means.size, -1)
    assert_close(np.cov(states.reshape(40_000, -1).T), covs, 0.04)
    assert_close(states.mean(axis=0).ravel(), means.ravel(), 0.03, np.sqrt(covs.diagonal()))


def test_intervals_cover_at_uneven_times():
    model, times = MODELS["trend"], uneven_times(np.random.default_rng(0), (3000, 203))
    truth = dlmcov.simulate(model, 203, 0.5, size=3000, times=times, rng=1)
    rows = np.r_[:100, 101:200]
    fit = dlmcov.filter(model, truth.y[:, rows], times=times[:, rows], estimator="scoring")
    ahead = fit.forecast(times=times[:, 200:])
    assert covered(ahead, truth.y[:, 200:]).mean(axis=0) == pytest.approx(0.9, abs=0.02)
    between = fit.smooth(times=times[:, [100]])
    z = (between.signal_mean[:, 0, 0] - truth.states[:, 100, 0]) / between.signal_cov.ravel() ** 0.5
    assert (np.abs(z) < 1.645).mean() == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("unit", [1, 3600, 0.05])
def test_mle_recovers_the_settings_in_any_unit_of_time(unit):
    times, period = unit * uneven_times(np.random.default_rng(0), 4000), 60 * unit
    level = dlmcov.local_level(1, evolution_cov=0.01 / unit)
    damping = 0.97 ** (1 / unit)
    noise = 0.1 * (1 - damping**2) / (1 - 0.97**2)
    y = dlmcov.simulate(
        level + dlmcov.cycle(1, period, damping, evolution_cov=noise), 4000, 0.5, times=times, rng=0
    ).y
    model = dlmcov.local_level(1, evolution_cov=Free()) + dlmcov.cycle(
        1, Free(start=period if unit < 1 else None), Free(), evolution_cov=Free()
    )
    found = dlmcov.mle(model, y, times=times)
    truth = [0.5, 0.01 / unit, noise, period, damping]
    for (name, value), expected in zip(found.parameters.items(), truth, strict=True):
        assert abs(value - expected) < 3 * found.parameters_se[name] < 1.5 * expected, name
    assert_close(found.fit.loglik, found.loglik, 1e-10)


def test_the_intervals_of_mle_cover_the_variances():
    times = uneven_times(np.random.default_rng(0), (400, 500), 7)
    truth = dlmcov.autoregression(1, [0.98], evolution_cov=0.2)
    y = dlmcov.simulate(truth, 500, 1, size=400, times=times, rng=1).y
    found = dlmcov.mle(dlmcov.autoregression(1, Free(), evolution_cov=Free()), y, times=times)
    for (lower, upper), value in zip(
        found.parameters_interval().values(), [1, 0.2, 0.98], strict=True
    ):
        assert 0.92 < ((lower < value) & (value < upper)).mean() < 0.98


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (dlmcov.var(1), "lags go by rows"),
        (dlmcov.bvar(1), "conjugate"),
        (dlmcov.dwr(1, 0.9), "conjugate"),
        (dlmcov.autoregression(1, [0.5, 0.2], evolution_cov=1), "autoregressions of order 1"),
        (dlmcov.autoregression(1, [-0.5], evolution_cov=1), "not positive"),
        (dlmcov.seasonal(1, 12), "fewer harmonics than half the period"),
        (dlmcov.polynomial(1, 3, damping=0.9), "lower its order"),
        (dlmcov.DLM([[1, 0]], [[0, 1], [1, 0]]), "transition is diagonal"),
        (dlmcov.DLM([[1]], [[1]], evolution_cov=np.ones((30, 1, 1))), "from row to row"),
        (dlmcov.DLM([[1]], [[1]], control=[[1]]), "inputs go by rows"),
    ],
    ids=repr,
)
def test_what_has_no_continuous_form_is_refused(model, reason):
    y = np.sin(np.arange(30.0))
    with pytest.raises(ValueError, match=reason):
        dlmcov.filter(model, y, exog=y if model.n_exog else None, times=np.arange(30))

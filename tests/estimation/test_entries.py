"""Free entries in a DLM's matrices, bounds, the intercept and the stationary start."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.statespace.mlemodel import MLEModel

import dlmcov
from dlmcov import DLM, Free
from helpers import assert_close, differences, random_cov, stable_matrix, with_gaps

G, C, OMEGA = np.array([[0.8, 0.1], [-0.2, 0.6]]), np.array([1.0, -2.0]), np.diag([0.5, 0.3])
F = np.array([[1, 0], [0, 1], [0.7, -0.5], [-0.4, 1.2]])
TRUTH = DLM(F, G, evolution_cov=OMEGA, intercept=C, stationary=True)
LOADINGS = np.arange(4)[:, None] >= [2, 2]
MATRICES = ("design", "transition", "control", "intercept")


def sample(n=300, **options):
    return dlmcov.simulate(TRUTH, n, 0.2, **{"rng": 0} | options).y


@settings(max_examples=120)
@given(
    st.integers(0, 999),
    st.sets(st.sampled_from(MATRICES), min_size=1),
    st.sampled_from(["diffuse", "stationary", "discount"]),
    st.sampled_from(["plain", "gaps", "late", "scaled", "sum", "lags"]),
)
def test_the_gradient_agrees_with_differences(seed, free, start, rows):
    generator = np.random.default_rng(seed)
    p, d, n = generator.choice([1, 2, 3, 9]), generator.integers(1, 4), 150
    shapes = dict(zip(MATRICES, [(p, d), (d, d), (d, 2), (d,)], strict=True))
    matrices = {name: generator.standard_normal(shape) for name, shape in shapes.items()}
    matrices["transition"] = stable_matrix(generator, d, 0.7)
    for name in sorted(free):
        where = generator.random(shapes[name]) < 0.6
        where.flat[0] = True
        ends = [
            matrices[name] + side * generator.choice([1, np.inf], where.shape) for side in (-1, 1)
        ]
        matrices[name] = Free(start=matrices[name], where=where, bounds=ends)
    if seed % 2 and "control" not in free:
        del matrices["control"]
    noise = {"discount": Free()} if start == "discount" else {"evolution_cov": Free("full")}
    model = DLM(**matrices, **noise, stationary=start == "stationary")
    if rows in ("sum", "lags"):
        model = (dlmcov.regression(p, 1) if rows == "sum" or p > 2 else dlmcov.var(p)) + model
    y = generator.standard_normal((n, p)) + 0.2 * generator.standard_normal((n, p)).cumsum(axis=0)
    y = with_gaps(y, generator, 0.1, keep=3) if rows == "gaps" else y
    y[: 11 * (rows == "late"), -1] = np.nan
    options = {"exog": generator.standard_normal((n, model.n_exog))} if model.n_exog else {}
    options |= {"obs_scale": generator.uniform(0.5, 2, (n, p))} if rows == "scaled" else {}
    f = dlmcov.likelihood(model, y, obs_structure="diagonal", **options)
    value, gradient = f.value_and_grad(f.start)
    assert value == pytest.approx(f.fit(f.start).loglik, rel=1e-8)
    assert_close(gradient, differences(f, f.start, 5e-5), 1e-6, scale=max(abs(gradient).max(), n))


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize(("p", "d"), [(1, 1), (2, 3), (5, 2), (12, 3)])
def test_an_intercept_and_a_stationary_start_agree_with_statsmodels(p, d, gaps):
    generator = np.random.default_rng(p)
    design, moves = generator.standard_normal((p, d)), stable_matrix(generator, d, 0.8)
    noise, shift = random_cov(generator, d), 3 * generator.standard_normal(d)
    model = DLM(design, moves, evolution_cov=noise, intercept=shift, stationary=True)
    y = with_gaps(dlmcov.simulate(model, 200, 0.5, rng=0).y, generator, gaps) if gaps else None
    y = dlmcov.simulate(model, 200, 0.5, rng=0).y if y is None else y
    peer = MLEModel(y, d, initialization="stationary", tolerance=0)
    peer["design"], peer["transition"], peer["state_intercept"] = design, moves, shift
    peer["selection"], peer["state_cov"], peer["obs_cov"] = np.eye(d), noise, 0.5 * np.eye(p)
    theirs = peer.smooth([], cov_type="none")
    for kernel in ("auto", "lapack"):
        fit = dlmcov.filter(model, y, dlmcov.Prior(obs_cov=0.5), estimator="known", kernel=kernel)
        assert fit.loglik == pytest.approx(theirs.llf, rel=1e-10)
        assert_close(fit.smooth().state_mean, theirs.smoothed_state.T, 1e-9)
        assert_close(fit.forecast(5).mean, theirs.forecast(5).reshape(5, p), 1e-9)


def as_control(n):
    return DLM(F, G, evolution_cov=OMEGA, control=C), {"exog": np.ones(n)}


@pytest.mark.parametrize("estimator", ["spectral", "scoring", "known"])
@pytest.mark.parametrize("structure", ["full", "diagonal"])
def test_an_intercept_is_a_control_of_ones(estimator, structure):
    y, prior = sample(600, size=20), dlmcov.Prior(0, 10, 1)
    options = {"estimator": estimator, "obs_structure": None if estimator == "known" else structure}
    other, exog = as_control(600)
    fit, expected = (
        dlmcov.filter(TRUTH, y, prior, **options),
        dlmcov.filter(other, y, prior, **options, **exog),
    )
    assert_close(fit.obs_cov, expected.obs_cov, 1e-10)
    assert_close(fit.paths.state_mean, expected.paths.state_mean, 1e-10)
    assert_close(fit.smooth().state_mean, expected.smooth().state_mean, 1e-10)


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_the_sampler_and_the_reference_take_an_intercept():
    y, prior, (other, exog) = sample(), dlmcov.Prior(0, 10, 1), as_control(300)
    options = {"draws": 20, "burn": 0, "sample_evolution": True, "rng": 0}
    ours, expected = (
        dlmcov.gibbs(TRUTH, y, prior, **options),
        dlmcov.gibbs(other, y, prior, **options, **exog),
    )
    assert_close(ours.obs_cov, expected.obs_cov, 1e-8)
    assert_close(ours.evolution_cov, expected.evolution_cov, 1e-8)
    assert_close(
        dlmcov.reference.filter(TRUTH, y, prior).obs_cov,
        dlmcov.filter(TRUTH, y, prior).obs_cov,
        1e-10,
    )


def test_a_simulation_starts_from_the_stationary_distribution():
    states = dlmcov.simulate(TRUTH, 1, 0, size=40_000, rng=0).states[:, 0]
    assert_close(states.mean(axis=0), np.linalg.solve(np.eye(2) - G, C), 0.005)
    assert_close(np.cov(states.T), solve_discrete_lyapunov(G, OMEGA), 0.02)


def test_a_checkpoint_keeps_the_intercept_and_the_start(tmp_path):
    y = sample()
    dlmcov.filter(TRUTH, y[:100]).online().save(tmp_path / "f.dlmcov")
    stream = dlmcov.load(tmp_path / "f.dlmcov")
    stream.update(y[100:])
    assert stream.model == TRUTH
    assert_close(stream.state_mean, dlmcov.filter(TRUTH, y).state_mean, 1e-12)


def free_model(**changes):
    free = {"intercept": Free(), "evolution_cov": Free(), "stationary": True} | changes
    return DLM(Free(start=np.where(LOADINGS, 0, F), where=LOADINGS), Free(), **free)


def test_the_entries_are_recovered_and_their_intervals_cover():
    found = dlmcov.mle(free_model(), sample(size=150), obs_structure="diagonal")
    assert found.converged.all()
    intervals = found.parameters_interval(0.9)
    for name, value in [("design", F), ("transition", G), ("intercept", C)]:
        lower, upper = intervals[f"DLM.{name}"]
        is_inside = (lower <= value) & (value <= upper)
        assert 0.85 < (is_inside[:, 2:] if name == "design" else is_inside).mean() < 0.95
    one = found[0]
    assert (one.model.design[:2] == np.eye(2)).all()
    assert not one.parameters_se["DLM.design"][:2].any()
    assert one.fit.loglik == pytest.approx(one.loglik)
    assert len(one.to_frame()) == one.n_parameters == 4 + 2 + 4 + 4 + 2
    assert "DLM.design[2, 0]" in one.summary()


@pytest.mark.parametrize("units", [[1e8] * 4, [1e-8] * 4, [1e-3, 1e2, 1e5, 1]])
def test_estimates_do_not_depend_on_the_units(units):
    plain, found = (
        dlmcov.mle(free_model(), sample() * x, obs_structure="diagonal") for x in (1, units)
    )
    assert found.loglik + 300 * np.log(units).sum() == pytest.approx(plain.loglik, abs=1e-5)


def test_a_var_in_the_state_is_least_squares():
    generator = np.random.default_rng(0)
    x, model = (
        generator.standard_normal((400, 1)),
        DLM(np.eye(2), G, evolution_cov=OMEGA, control=[3, 0], intercept=C),
    )
    y = dlmcov.simulate(model, 400, 0, exog=x, rng=0).y
    free = DLM(np.eye(2), Free(), evolution_cov=Free("full"), control=Free(), intercept=Free())
    known = dlmcov.Prior(y[0], 0)
    found = dlmcov.mle(free, y[1:], known, exog=x[1:], obs_structure="zero").parameters
    expected = np.linalg.lstsq(np.c_[y[:-1], x[1:], np.ones(399)], y[1:])[0].T
    assert_close(np.column_stack([found[f"DLM.{name}"] for name in MATRICES[1:]]), expected, 1e-5)


@pytest.mark.parametrize("bounds", [(None, 0.5), (0.1, 0.5), (0.95, None)])
def test_an_entry_stops_at_its_bound(bounds):
    y = dlmcov.simulate(DLM([[1]], [[0.8]], evolution_cov=1), 500, 0.1, rng=0).y
    end = bounds[1] or bounds[0]
    found = dlmcov.mle(DLM([[1]], Free(bounds=bounds), evolution_cov=0.7), y)
    assert found.parameters["DLM.transition"] == pytest.approx(end)
    lower, upper = found.parameters_interval()["DLM.transition"]
    assert (bounds[0] or -1) <= lower <= upper <= (bounds[1] or 2)


def test_the_builders_settings_take_bounds():
    y = np.sin(np.arange(300) * 2 * np.pi / 12) + 0.3 * sample()[:, 0]
    period, damping = Free(bounds=(14, 20)), Free(bounds=(None, 0.7))
    found = dlmcov.mle(dlmcov.cycle(1, period, damping, evolution_cov=0.1), y - y.mean()).parameters
    assert 14 - 1e-9 <= found["cycle.period"] <= 20
    assert found["cycle.damping"] == pytest.approx(0.7)
    for times in (None, 3 * np.arange(300)):
        found = dlmcov.mle(
            dlmcov.local_level(1, discount=Free(bounds=(0.9, 1))), y.cumsum(), times=times
        )
        assert found.parameters["local_level.discount"] == pytest.approx(0.9)


def test_a_list_of_free_coefficients_keeps_their_bounds():
    y = dlmcov.simulate(dlmcov.autoregression(1, 0.9, evolution_cov=1), 500, 0.5, rng=0).y
    model = dlmcov.autoregression(1, [Free(bounds=(0, 0.5))], evolution_cov=1)
    assert dlmcov.mle(model, y).parameters["autoregression.coefficients"] == pytest.approx(0.5)
    with pytest.raises(ValueError, match="bounds are for a single lag"):
        dlmcov.autoregression(1, [Free(), Free(bounds=(0, 0.5))])
    with pytest.raises(ValueError, match="where is for a DLM's matrices"):
        dlmcov.autoregression(1, [Free(where=[True]), Free()])


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_part_of_a_covariance_can_be_fixed():
    y, fixed = sample(2000), {"intercept": C, "stationary": True}
    model = DLM(F, G, evolution_cov=Free(start=[1, 0.3], where=[True, False]), **fixed)
    found = dlmcov.mle(model, y, obs_structure="diagonal")
    expected = dlmcov.mle(
        lambda x: DLM(F, G, evolution_cov=[x[0], 0.3], **fixed),
        y,
        start=1,
        obs_structure="diagonal",
    )
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-6)
    for cov in (
        found.evolution_cov,
        found.model.evolution_cov,
        found.parameters["DLM.evolution_cov"],
    ):
        assert_close(cov, expected.model.evolution_cov, 1e-4)
    assert found.n_parameters == len(found.to_frame()) == 5
    draws = dlmcov.gibbs(model, y[:200], draws=20, burn=0, rng=0).evolution_cov
    assert (draws[..., 1, 1] == 0.3).all()
    assert draws[..., 0, 0].std() > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DLM(Free(), G), "needs its shape"),
        (lambda: DLM(F, Free(start=np.eye(3))), "start of transition has shape"),
        (lambda: DLM(F, Free(where=[True, False])), "give its where and bounds that shape"),
        (lambda: DLM(F, Free(where=np.zeros((2, 2)))), "at least one entry"),
        (lambda: DLM(F, Free(start=G, bounds=(0, 1))), r"transition\[1, 0\] is out of bounds"),
        (lambda: DLM(F, G, intercept=[1, 2, 3]), "intercept"),
        (lambda: DLM(F, [[Free(), 0], [0, 1]]), "for the whole matrix"),
        (lambda: DLM(F, np.eye(2), evolution_cov=1, stationary=True), "below 1 in size"),
        (lambda: DLM(F, G, discount=0.9, stationary=True), "needs an evolution_cov"),
        (lambda: DLM(F, G, evolution_cov=Free(where=[[1, 1], [1, 0]])), "whole blocks"),
        (lambda: DLM(F, G, evolution_cov=Free(bounds=(0, 1))), "not for a covariance"),
        (lambda: Free(bounds=(1, 0)), "low below its high"),
        (lambda: Free(where=[0.5]), "True and False"),
        (lambda: dlmcov.local_level(1, discount=Free(bounds=(2, 3))), "some of its range"),
        (lambda: dlmcov.local_level(1, discount=Free(where=True)), "where is for"),
        (lambda: free_model().design, "free settings"),
        (lambda: dlmcov.filter(TRUTH, sample(), times=np.arange(300)), "an intercept goes by rows"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()

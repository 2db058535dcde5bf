"""The steady state against the plain recursion, which is what ``kernel="lapack"`` runs."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlmcov
from dlmcov import local_level, polynomial, seasonal
from helpers import assert_close, assert_same_fit, mean_scales, random_cov, stable_matrix

TOLERANCE = 1e-9


def fixed_model(kind, p, generator):
    d, size = generator.integers(1, 8), 10 ** generator.uniform(-2, 1)
    design, transition = generator.standard_normal((p, d)), stable_matrix(generator, d)
    dense = {"evolution_cov": random_cov(generator, d, 1 if kind == "singular" else None)}
    return {
        "level": lambda: local_level(p, evolution_cov=size),
        "trend": lambda: polynomial(p, evolution_cov=size * np.repeat([1, 0.1], p)),
        "smooth trend": lambda: polynomial(p, evolution_cov=size * np.repeat([0, 1], p)),
        "season": lambda: local_level(p, evolution_cov=size) + seasonal(p, 4, evolution_cov=0.3),
        "dense": lambda: dlmcov.DLM(design, transition, **dense),
        "singular": lambda: dlmcov.DLM(design, transition, **dense),
        "control": lambda: dlmcov.DLM(
            design, transition, control=np.ones((d, 2)) + design[0, :, None], **dense
        ),
        "discount": lambda: polynomial(p, discount=0.7),
        "blocks": lambda: local_level(p, discount=0.7) + seasonal(p, 2, discount=0.8),
        "nested": lambda: (local_level(p, discount=0.7) + seasonal(p, 2, discount=0.8)).nested(),
        "precise": lambda: polynomial(p, evolution_cov=1e6),
    }[kind]()


KINDS = ["level", "trend", "smooth trend", "season", "dense", "singular", "control"]
DISCOUNTED = ["discount", "blocks", "nested"]


def problem(kind, p, seed, n_rows=600, size=None, gaps=()):
    generator = np.random.default_rng(seed)
    model, shape = fixed_model(kind, p, generator), (*[size] * bool(size), n_rows, p)
    y = generator.standard_normal(shape).cumsum(axis=-2) / 3 + generator.standard_normal(shape)
    for row in gaps:
        y[..., row, generator.integers(p) :] = np.nan
    exog = generator.standard_normal((n_rows, 2)) if model.n_exog else None
    return model, y, dlmcov.Prior(0, 100, random_cov(generator, p) + np.eye(p) / 5), exog


def both(model, y, prior, exog=None, **options):
    options = {"exog": exog, "estimator": "known", "keep": "all"} | options
    return [dlmcov.filter(model, y, prior, kernel=k, **options) for k in ("auto", "lapack")]


def is_steady(fit):
    return bool(fit._current()["steady"].all())


def assert_same_smoothing(fit, plain):
    found, expected = fit.smooth(), plain.smooth()
    for name in ("state", "signal"):
        mean, cov = (getattr(expected, f"{name}_{moment}") for moment in ("mean", "cov"))
        assert_close(getattr(found, f"{name}_mean"), mean, TOLERANCE, mean_scales(mean, cov))
        assert_close(getattr(found, f"{name}_cov"), cov, TOLERANCE)


@settings(max_examples=150)
@given(
    kind=st.sampled_from(KINDS + DISCOUNTED),
    p=st.sampled_from([1, 2, 3, 5, 9, 14]),
    seed=st.integers(0, 2**32),
    # Convergence is tested at multiples of 32.
    gaps=st.lists(st.sampled_from([5, 31, 32, 33, 63, 64, 65, 66, 67, 128, 129, 300, 598, 599])),
)
def test_filter_and_smoother_agree_with_the_plain_recursion(kind, p, seed, gaps):
    fit, plain = both(*problem(kind, p, seed, gaps=gaps[:3]))
    assert_same_fit(fit, plain, TOLERANCE)
    assert_same_smoothing(fit, plain)


@pytest.mark.parametrize("kind", [*KINDS, *DISCOUNTED, "precise"])
@pytest.mark.parametrize("p", [1, 3])
def test_it_is_found_again_after_a_gap_however_the_rows_are_split(kind, p, tmp_path):
    model, y, prior, exog = problem(kind, p, 1, n_rows=1600, gaps=[700])
    whole, plain = both(model, y, prior, exog)
    assert is_steady(whole) and not is_steady(plain)
    stream, scores = dlmcov.online(model, prior, estimator="known"), []
    edges = [*range(300), 333, 512, 690, *range(695, 705), 1025, 1400, 1401, 1402, 1600]
    for first, stop in pairwise(edges):
        rows = first if stop == first + 1 else slice(first, stop)
        update = stream.update(y[rows], None if exog is None else exog[rows])
        scores.append(update.std_error.reshape(-1, p))
        if stop in (690, 1401):
            stream.save(tmp_path / "file")
            stream = dlmcov.load(tmp_path / "file")
    np.testing.assert_array_equal(stream._current().records, whole._current().records)
    np.testing.assert_array_equal(np.vstack(scores), whole.paths.std_error)


@pytest.mark.parametrize(
    ("model", "variance", "n_rows"),
    [
        (local_level(3, evolution_cov=1e-4), 1, 6000),  # slow
        (local_level(1, evolution_cov=1e-14), 1e-7 * (1 + 1e-7), 200_000),  # and begun close by
        (dlmcov.DLM([[1, 0]], np.eye(2), evolution_cov=[1, 1e-6]), 1e7, 100_000),  # never
        (local_level(3, evolution_cov=1) + seasonal(3, 4), 100, 2000),
        (dlmcov.DLM([[1, 1]], np.diag([1, 0.5]), evolution_cov=[1, 0]), 100, 2000),
    ],
)
def test_a_model_that_converges_slowly_or_never_is_not_frozen_early(model, variance, n_rows):
    y = np.random.default_rng(0).standard_normal((n_rows, model.n_series))
    fit, plain = both(model, y, dlmcov.Prior(0, variance, 1))
    assert_same_fit(fit, plain, TOLERANCE)
    assert_close(fit.state_cov, plain.state_cov, 1e-10)


def test_a_change_ends_it():
    model, y, prior, _ = problem("trend", 3, 2)
    streams = [fit.online() for fit in both(model, y, prior)]
    for change in (
        lambda stream: stream.intervene(discount=0.5),
        lambda stream: stream.intervene(shift=1),
        lambda stream: stream.update(y[-1], obs_scale=4),
        lambda stream: stream.update(np.full(3, np.nan)),
    ):
        assert is_steady(streams[0])
        errors = [[change(s), s.update(y[0]), s.update(y[1:])][2].std_error for s in streams]
        assert_close(*errors, TOLERANCE, 1 + np.abs(errors[1]))
    assert_close(*(stream.forecast(5).cov for stream in streams), TOLERANCE)


def test_a_row_that_overflows_is_refused_and_changes_nothing():
    model, y, prior, _ = problem("level", 3, 0)
    stream, twin = (both(model, y, prior)[0].online() for _ in range(2))
    stream.update(y[0]), twin.update(y[0])
    with pytest.raises(dlmcov.NumericalError, match="row 601"):
        stream.update(np.full(3, 1e200))
    np.testing.assert_array_equal(stream.update(y[1]).std_error, twin.update(y[1]).std_error)


@pytest.mark.parametrize("size", [2, 5, 11, 20])
@pytest.mark.parametrize(
    ("kind", "p"), [("trend", 3), ("level", 10), ("discount", 4), ("level", 1)]
)
@pytest.mark.parametrize("gaps", ["none", "shared", "own"])
def test_batches(kind, p, size, gaps):
    model, y, prior, _ = problem(kind, p, 3, 1000, size, [400] * (gaps == "shared"))
    y[1, 500] = np.nan if gaps == "own" else y[1, 500]
    fit, plain = both(model, y, prior)
    assert_same_fit(fit, plain, TOLERANCE)
    assert_same_smoothing(fit, plain)


def varying(model, n_rows):
    """The same model, with a time axis that keeps it out of the steady state."""
    design = np.tile(model.design, (n_rows, 1, 1))
    control = None if model._system.control is None else model._system.control[0]
    return dlmcov.DLM(design, model.transition, evolution_cov=model.evolution_cov, control=control)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("p", "chains"), [(1, 1), (3, 1), (3, 8), (9, 2)])
def test_gibbs_makes_the_same_draws(kind, p, chains):
    model, y, prior, exog = problem(kind, p, 4, 700, gaps=[400] * (chains < 8))
    options = {"chains": chains, "draws": 2, "burn": 0, "keep_states": True, "diagnose": False}
    options |= {"exog": exog, "rng": 0, "initial_obs_cov": 1}
    found, plain = (dlmcov.gibbs(m, y, prior, **options) for m in (model, varying(model, 700)))
    assert_close(found.obs_cov, plain.obs_cov, TOLERANCE)
    assert_close(found.states, plain.states, TOLERANCE, 1 + np.abs(plain.states))


@pytest.mark.parametrize("p", [1, 3, 9])
@pytest.mark.parametrize("n_points", [1, 8])
@pytest.mark.parametrize("gaps", [(), (200, 400)])
def test_the_likelihood_and_its_gradient(p, n_points, gaps):
    """Scales of one keep the same likelihood out of the steady state."""
    from dlmcov.data.arrays import Data
    from dlmcov.estimation.posing import space_of
    from dlmcov.estimation.problem import Problem
    from dlmcov.estimation.starts import from_screening
    from dlmcov.filtering.priors.pilot import complete_prior

    free = dlmcov.Free
    model = polynomial(p, damping=free(), evolution_cov=free())
    y, generator, found = problem("trend", p, 5, 1500, gaps=gaps)[1][None], None, []
    for root in (None, np.ones(y.shape)):
        data = Data(y, None, root)
        prior = complete_prior(model, None, data, False)
        search = Problem(model, space_of(model), prior, data, dlmcov.Prior(), 1)
        likelihood = search.likelihood(search.series(str))
        objective, _ = from_screening(likelihood, model, data, 1)
        objective.factored = found[0][2] if found else objective.factored
        generator = np.random.default_rng(0)
        points = generator.uniform(0.4, 1, (n_points, likelihood.space.size))
        gradients = np.zeros(points.shape)
        values = objective.values(points, np.zeros(n_points, np.int64), gradients)
        found.append((values, gradients, objective.factored))
    assert_close(found[0][0], found[1][0], 1e-11)
    assert_close(
        found[0][1], found[1][1], TOLERANCE, np.abs(found[1][1]).max(axis=1, keepdims=True)
    )

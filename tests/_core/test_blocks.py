"""Each fast path against LAPACK's, at sizes on both sides of every block boundary."""

import numpy as np
import pytest

import dlmcov
from helpers import (
    KINDS,
    assert_close,
    assert_same_fit,
    deviations,
    make_problem,
    random_cov,
    with_gaps,
)

# Around whole vectors, panels of 4, tiles of 3 vectors, their 4 strips, and BLAS's rows.
EDGES = (*range(1, 10), 11, 12, 13, 15, 16, 17, 23, 24, 25, 31, 32, 33, 47, 48, 49, 95, 96, 97)
LANE_STATES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 13, 16, 17)
SMOOTHED = ("state_mean", "state_cov", "signal_mean", "signal_cov", "filled", "filled_cov")
SMALL = [(p, d) for p in (1, 2) for d in (1, 2, 3, 4, 5)] + [(3, 3), (4, 9), (8, 16), (9, 17)]


def both(model, y, prior, **options):
    return (dlmcov.filter(model, y, prior, kernel=k, **options) for k in ("auto", "lapack"))


def assert_same_smoothing(fast, plain):
    fast, plain = fast.smooth(), plain.smooth()
    for name in SMOOTHED:
        assert_close(getattr(fast, name), getattr(plain, name), 1e-9)
    for name, part in plain.components.items():
        assert_close(fast.components[name], part, 1e-9)


@pytest.mark.parametrize("n", [*EDGES, 199, 201])
@pytest.mark.parametrize("shape", ["square", "few series", "few states"])
def test_one_series(shape, n):
    p, d = {"square": (n, n), "few series": (1 + n % 5, n), "few states": (n, 1 + n % 5)}[shape]
    model, y, prior, _ = make_problem(n, "fixed", p, d, gaps=False, n_steps=12)
    y[5:8] = with_gaps(y[5:8], np.random.default_rng(n))
    fast, plain = both(model, y, prior, keep="all")
    assert_same_fit(fast, plain, 1e-9)
    assert_same_smoothing(fast, plain)


@pytest.mark.parametrize("d", LANE_STATES)
@pytest.mark.parametrize("p", range(1, 10))
def test_the_lanes(p, d):
    model, y, prior, _ = make_problem(p, "fixed", p, d, gaps=(p + d) % 2, n_steps=20, size=9)
    fast, plain = both(model, y, prior, keep="all")
    assert fast.kernel.startswith("simd" if p <= 8 and d <= 16 else "general")
    assert_same_fit(fast, plain, 1e-9)
    assert_same_smoothing(fast, plain)


@pytest.mark.parametrize(("p", "period"), [(1, 17), (2, 12), (2, 16), (1, 33), (3, 11)])
def test_the_lanes_take_more_states_if_the_transition_is_sparse(p, period):
    model = dlmcov.local_level(p, evolution_cov=0.3) + dlmcov.seasonal(p, period, evolution_cov=0.1)
    y = with_gaps(dlmcov.simulate(model, 50, 1, size=9, rng=0).y, np.random.default_rng(0), 0.02)
    fast, plain = both(model, y, dlmcov.Prior(0, 1, 1), keep="all")
    assert fast.kernel.startswith("simd" if p * period <= 32 else "general")
    assert_same_fit(fast, plain, 1e-9)
    assert_same_smoothing(fast, plain)


@pytest.mark.filterwarnings("ignore:the discounts run away")
@pytest.mark.parametrize("size", [None, 9])
@pytest.mark.parametrize("default_prior", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_smoother_hands_its_first_rows_to_the_roots(kind, default_prior, size):
    model, y, prior, exog = make_problem(4, kind, 2, 3, gaps=True, n_steps=90, size=size)
    fits = both(model, y, None if default_prior else prior, exog=exog)
    if not (kind == "parts" and default_prior):
        return assert_same_smoothing(*fits)
    # This sum has one part twice. Only the vague prior tells those apart, and a change in the
    # data's last digit moves each by 1e-8; so they are compared in their own deviations. F'P F is
    # a small difference of their variances, which such a change moves by 1e-7 of itself.
    fast, plain = (fit.smooth() for fit in fits)
    for name in ("state_cov", "signal_mean", "filled"):
        assert_close(getattr(fast, name), getattr(plain, name), 1e-9)
    assert_close(fast.state_mean, plain.state_mean, 1e-9, deviations(plain.state_cov))
    terms = deviations(plain.state_cov) @ np.abs(model.design).T
    for ours, theirs in ((fast.signal_cov, plain.signal_cov), (fast.filled_cov, plain.filled_cov)):
        assert_close(ours, theirs, 1e-9, terms[..., None] * terms[..., None, :])
        assert_close(ours, theirs, 1e-6)


def test_the_smoother_in_a_batch_whose_members_leave_at_different_rows():
    model, y, prior, _ = make_problem(6, "fixed", 2, 3, gaps=False, n_steps=150, size=11)
    variances = np.geomspace(1, 1e10, 11)[:, None, None]
    obs_covs = np.where(np.arange(11) == 4, 1e-9, 1)[:, None, None] * prior.obs_cov
    prior = dlmcov.Prior(prior.state_mean, variances * prior.state_cov, obs_covs)
    y[2, :70] = np.nan
    fits = list(both(model, y, prior, estimator="known"))
    for member in range(11):
        assert_same_smoothing(fits[0][member], fits[1][member])
        assert_close(fits[0].smooth().state_cov[member], fits[1][member].smooth().state_cov, 1e-9)


@pytest.mark.parametrize("size", [None, 9])
@pytest.mark.parametrize(("p", "d"), SMALL[:-1])
@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
def test_scoring_at_every_small_size(p, d, size):
    model, y, prior, _ = make_problem(d, "fixed", p, d, gaps=d % 2, n_steps=70, size=size)
    fast, plain = both(model, y, prior, keep="all", estimator="scoring")
    # More than four series are scored in blocks, which the general route runs.
    assert fast.kernel.startswith("simd" if p <= 4 else "general") or size is None
    assert_same_fit(fast, plain, 1e-9)
    assert_close(fast.obs_cov_se, plain.obs_cov_se, 1e-9)


@pytest.mark.filterwarnings("ignore:the discounts run away")
@pytest.mark.parametrize("obs_discount", [1, 0.98])
@pytest.mark.parametrize("default_prior", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_scoring_in_lanes(kind, default_prior, obs_discount):
    model, y, prior, exog = make_problem(8, kind, 2, 2, gaps=False, n_steps=300, size=11)
    y[3, 40:43], y[5, 100, 0], y[7, :12] = np.nan, np.nan, np.nan
    options = {"keep": "all", "estimator": "scoring", "obs_discount": obs_discount, "exog": exog}
    assert_same_fit(*both(model, y, None if default_prior else prior, **options), 1e-9)


@pytest.mark.filterwarnings("ignore:.* partly missing rows")
@pytest.mark.parametrize("estimator", ["spectral", "known"])
@pytest.mark.parametrize("d", [0, 1, 4, 5, 16])
@pytest.mark.parametrize("p", [1, 2, 3, 5, 8])
def test_conjugate_models_in_lanes(p, d, estimator):
    generator = np.random.default_rng(p)
    model = dlmcov.dwr(p, 0.95)
    if d:
        model = dlmcov.MatrixDLM(p, generator.standard_normal((80, d)), np.eye(d), discount=0.97)
    y = generator.standard_normal((11, 80, p)).cumsum(axis=1)
    y[2, 35], y[4, 50, 0] = np.nan, np.nan
    for prior in (None, dlmcov.Prior(0, 2, random_cov(generator, p), 3)):
        fast, plain = both(model, y, prior, keep="all", estimator=estimator, obs_discount=0.99)
        assert fast.kernel.startswith("simd")
        assert_same_fit(fast, plain, 1e-9)
        assert_close(fast.paths.log_density, plain.paths.log_density, 1e-9)
        assert_same_smoothing(fast, plain)

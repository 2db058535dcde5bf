"""Every path through the kernels gives the numbers of the NumPy reference and of LAPACK."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlmcov
from dlmcov._core.cpu import instruction_sets
from dlmcov._core.dispatch import INSTRUCTION_SET, choose_instruction_set
from dlmcov._core.sqrtm.quadrature import inverse_root_nodes
from helpers import (
    KINDS,
    assert_close,
    assert_same_fit,
    make_problem,
    problems,
    random_cov,
    run_python,
    stable_matrix,
)

estimators = st.sampled_from(["spectral", "known"])
obs_discounts = st.sampled_from([1.0, 0.95])


def check_against_reference(problem, **options):
    model, y, prior, exog = problem
    expected = dlmcov.reference.filter(model, y, prior, exog=exog, **options)
    for kernel in ("auto", "lapack"):
        fit = dlmcov.filter(model, y, prior, exog=exog, keep="all", kernel=kernel, **options)
        assert_same_fit(fit, expected, 1e-9)
        assert_close(np.nansum(fit.paths.log_density), expected.loglik, 1e-9)
        assert_close(fit.paths.state_var, np.diagonal(expected.paths.state_cov, 0, 1, 2), 1e-9)


@settings(max_examples=150)
@given(problems(), estimators, obs_discounts)
def test_both_kernels_match_the_reference(problem, estimator, obs_discount):
    check_against_reference(problem, estimator=estimator, obs_discount=obs_discount)


@pytest.mark.parametrize(
    ("p", "d"),
    [(p, p + 1) for p in range(1, 13)] + [(2, 2), (2, 4), (4, 8), (17, 33), (33, 41), (9, 80)],
)
@pytest.mark.parametrize("kind", ["fixed", "varying", "parts"])
def test_every_size(kind, p, d):
    check_against_reference(make_problem(p, kind, p, d, gaps=True, n_steps=20))


@settings(max_examples=80)
@given(problems(8, 16, size=11), estimators, obs_discounts)
def test_lanes_match_lapack(problem, estimator, obs_discount):
    model, y, prior, exog = problem
    options = {"exog": exog, "estimator": estimator, "obs_discount": obs_discount}
    fast = dlmcov.filter(model, y, prior, keep="all", **options)
    most = 32 if model._system.sparse_transition else 16
    assert fast.kernel.startswith("simd" if model.n_states <= most else "general")
    assert_same_fit(
        fast, dlmcov.filter(model, y, prior, keep="all", kernel="lapack", **options), 1e-9
    )
    last = dlmcov.filter(model, y, prior, keep="last", **options)
    assert_close(last.obs_cov, fast.obs_cov, 1e-14)
    assert_close(last.loglik, fast.loglik, 1e-14)


@pytest.mark.parametrize("size", [1, 2, 3, 7, 8, 9, 17])
@pytest.mark.parametrize(("p", "d"), [(1, 1), (2, 2), (2, 4), (3, 5), (4, 4), (4, 8)])
def test_a_batch_of_any_size_is_its_members(size, p, d):
    model, y, prior, _ = make_problem(size, "fixed", p, d, gaps=size % 2, size=size)
    batch = dlmcov.filter(model, y, prior, keep="all")
    assert batch[0].kernel == batch.kernel
    for member in (0, size - 1):
        assert_same_fit(batch[member], dlmcov.reference.filter(model, y[member], prior), 1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("p", [2, 3])
@pytest.mark.filterwarnings("ignore:the discounts run away")
def test_members_may_leave_the_lanes_and_return(kind, p):
    """A vague prior and a huge outlier send single members to the square-root form."""
    model, y, prior, exog = make_problem(5, kind, p, 2, gaps=False, n_steps=1200, size=9)
    variances = np.array([1, 1e8, 1, 1, 1, 1, 1, 1, 1e7])[:, None, None]
    prior = dlmcov.Prior(prior.state_mean, variances * prior.state_cov, prior.obs_cov)
    y[3, 700:740] = np.nan
    fits = [dlmcov.filter(model, y, prior, exog=exog, kernel=k) for k in ("auto", "lapack")]
    assert fits[0].kernel.endswith("+sqrt")
    assert_close(fits[0].paths.obs_cov, fits[1].paths.obs_cov, 1e-9)
    assert_close(fits[0].paths.std_error, fits[1].paths.std_error, 1e-9)


@pytest.mark.parametrize("size", [None, 8])
@pytest.mark.parametrize("p", [2, 3, 4, 7, 14])
@pytest.mark.parametrize("condition", [1e2, 1e4, 1e6, 1e9])
def test_ill_conditioned_sigma(size, p, condition):
    """Rounding Σ alone moves its small eigenvalues by ε times the condition number."""
    generator = np.random.default_rng(p)
    rotation = stable_matrix(generator, p, 1)
    sigma = rotation * np.geomspace(1, 1 / condition, p) @ rotation.T
    model = dlmcov.local_level(p, evolution_cov=sigma / 10)
    y = dlmcov.simulate(model, 100, sigma, size=size, rng=generator).y
    fast, plain = (
        dlmcov.filter(model, y, dlmcov.Prior(0, sigma, sigma, 5), kernel=k)
        for k in ("auto", "lapack")
    )
    assert_close(fast.paths.obs_cov, plain.paths.obs_cov, max(1e-9, 1e-16 * condition))
    assert_close(fast.paths.std_error, plain.paths.std_error, max(1e-9, 1e-15 * condition))


@pytest.mark.parametrize("size", [None, 8])
@pytest.mark.parametrize("p", [2, 3, 4, 6, 15])
@pytest.mark.parametrize("spread", [1e2, 1e5, 1e8])
def test_series_in_very_different_units(size, p, spread):
    generator = np.random.default_rng(p)
    units = generator.permutation(np.geomspace(1 / spread, spread, p))
    sigma = random_cov(generator, p) * np.outer(units, units)
    model = dlmcov.local_level(p, evolution_cov=units**2)
    y = dlmcov.simulate(model, 100, sigma, size=size, rng=generator).y
    fast, plain = (dlmcov.filter(model, y, kernel=k) for k in ("auto", "lapack"))
    scales = np.outer(units, units)
    assert_close(fast.paths.obs_cov / scales, plain.paths.obs_cov / scales, 1e-9)
    assert_close(fast.paths.std_error, plain.paths.std_error, 1e-9)


@pytest.mark.parametrize(("lowest", "count"), [(2e-3, 16), (1e-5, 24), (1e-6, 32), (1e-28, 120)])
def test_quadrature_nodes_give_the_inverse_root(lowest, count):
    shifts, weights = inverse_root_nodes(lowest, count)
    x = np.geomspace(1.001 * lowest, 1, 1000)
    np.testing.assert_allclose((weights / (x[:, None] + shifts)).sum(axis=1), x**-0.5, rtol=5e-13)


def test_the_kernel_is_named():
    def name(p, **options):
        return dlmcov.filter(dlmcov.local_level(p), np.eye(9, p), **options).kernel

    assert name(2) == f"scalar-{INSTRUCTION_SET}"
    assert name(5) == f"general-{INSTRUCTION_SET}"
    assert name(2, kernel="lapack") == "lapack"
    assert name(2, prior=dlmcov.Prior(state_cov=1e12)) == f"general-{INSTRUCTION_SET}+sqrt"


@pytest.mark.parametrize("name", instruction_sets())
def test_the_environment_chooses_the_instruction_set(name):
    code = "import dlmcov; print(dlmcov.filter(dlmcov.local_level(1), [1, 2, 4]).kernel)"
    assert run_python(code, env=os.environ | {"DLMCOV_SIMD": name}).strip() == f"scalar-{name}"


def test_the_environment_cannot_ask_for_too_much():
    assert choose_instruction_set("avx512") == instruction_sets()[-1]
    with pytest.raises(ValueError, match=r"DLMCOV_SIMD is 'sse9'.*baseline"):
        choose_instruction_set("sse9")

"""The public C functions, called through their capsules, and the Numba example."""

import ctypes
import os
import subprocess
import sys
from importlib.resources import files

import numpy as np
import pytest
from numba.extending import get_cython_function_address

import dlmcov
from helpers import ROOT, assert_close, make_problem, mean_scales


def call(name, *arguments):
    """The first two are p and d; a Python int later on is a size, unless it is the estimator."""

    def convert(value):
        if isinstance(value, np.ndarray):
            return ctypes.c_void_p(value.ctypes.data)
        return {int: ctypes.c_ssize_t, float: ctypes.c_double}.get(type(value), ctypes.c_void_p)(
            value
        )

    converted = [a if isinstance(a, ctypes.c_int) else convert(a) for a in arguments]
    returns = ctypes.c_ssize_t if name.endswith("size") else ctypes.c_int
    address = get_cython_function_address("dlmcov.cython_api", name)
    return ctypes.CFUNCTYPE(returns, *map(type, converted))(address)(*converted)


def start(model, prior, n_rows=0):
    sizes = model.n_series, model.n_states
    state, work = (
        np.empty(call("state_size", *sizes)),
        np.full(call("workspace_size", *sizes, n_rows), np.nan),
    )
    assert (
        call(
            "init_state",
            *sizes,
            state,
            prior.state_mean,
            prior.state_cov,
            prior.obs_cov,
            prior.weight,
        )
        == 0
    )
    return sizes, state, work


@pytest.mark.parametrize("vague", [1, 1e9])
@pytest.mark.parametrize(("p", "d"), [(1, 1), (2, 2), (4, 8), (7, 3), (14, 20)])
@pytest.mark.parametrize("discount", [1.0, 0.9])
@pytest.mark.filterwarnings("ignore:the estimate of Σ has run away")
def test_steps_equal_filter(discount, p, d, vague):
    model, y, prior, _ = make_problem(0, "singular", p, d, gaps=True)
    prior = dlmcov.Prior(prior.state_mean, vague * prior.state_cov, prior.obs_cov)
    if discount < 1:
        model = dlmcov.DLM(model.design, model.transition, discount=discount)
    sizes, state, work = start(model, prior)
    matrices = model.design, model.transition, None if discount < 1 else model.evolution_cov
    outputs = np.empty((len(y), p)), np.empty((len(y), p, p)), np.empty((len(y), p))
    for t, row in enumerate(y):
        rows = [output[t] for output in outputs]
        assert (
            call(
                "filter_step",
                *sizes,
                state,
                row,
                *matrices,
                discount,
                ctypes.c_int(1),
                0.99,
                *rows,
                work,
            )
            == 0
        )
    finals = np.empty(d), np.empty((d, d)), np.empty((p, p)), np.empty(())
    assert call("read_state", *sizes, state, *finals) == 0
    fit = dlmcov.filter(model, y, prior, obs_discount=0.99)
    paths = fit.paths
    expected = [
        (paths.forecast_mean, mean_scales(paths.forecast_mean, paths.forecast_cov)),
        (paths.forecast_cov, None),
        (paths.std_error, 1 + np.abs(paths.std_error)),
        (fit.state_mean, mean_scales(fit.state_mean, fit.state_cov)),
        *((final, None) for final in (fit.state_cov, fit.obs_cov, fit.loglik)),
    ]
    for ours, (theirs, scale) in zip((*outputs, *finals), expected, strict=True):
        assert_close(ours, theirs, 1e-11, scale)


def test_a_draw_is_linear_in_its_variates_with_the_smoothers_moments():
    model, y, prior, _ = make_problem(0, "singular", 2, 3, gaps=True, n_steps=12)
    sizes, state, work = start(model, prior, 12)

    def draw(normals):
        out, matrices = np.empty((13, 3)), (model.design, model.transition, model.evolution_cov)
        assert call("ffbs_draw", *sizes, 12, state, y, *matrices, normals, out, work) == 0
        return out[1:]

    mean = draw(np.zeros(39))
    loadings = np.array([draw(unit) - mean for unit in np.eye(39)])
    smoothed = dlmcov.filter(model, y, prior, estimator="known").smooth()
    assert_close(mean, smoothed.state_mean, 1e-11)
    assert_close(np.einsum("kti,ktj->tij", loadings, loadings), smoothed.state_cov, 1e-11)


def test_failures_are_statuses_and_change_nothing():
    model, y, prior, _ = make_problem(0, "fixed", 2, 2, gaps=False)
    sizes, state, work = start(model, prior)
    before = state.copy()

    def step(row=y[0], design=model.design, discount=1.0, estimator=1):
        options = discount, ctypes.c_int(estimator), 1.0
        return call(
            "filter_step",
            *sizes,
            state,
            row,
            design,
            None,
            model.evolution_cov,
            *options,
            None,
            None,
            None,
            work,
        )

    assert step(row=np.array([1e300, 0])) == 5
    for bad in (
        {"row": np.array([np.inf, 0])},
        {"design": None},
        {"discount": 0.5},
        {"estimator": 2},
    ):
        assert step(**bad) == -1
    np.testing.assert_array_equal(state, before)
    assert call("workspace_size", 0, 2, 0) == call("state_size", 2, 10**6) == -1


def test_the_numba_example_runs_and_then_runs_from_its_cache(tmp_path):
    command = sys.executable, "-W", "error", ROOT / "examples" / "numba_filter.py"
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    for event in ("data saved", "data loaded"):
        printed = subprocess.check_output(command, env=variables, text=True)
        assert event in printed
        assert "matches dlmcov.filter" in printed


@pytest.mark.parametrize(
    "name", ["cython_api.pxd", "py.typed", "_kernels.pyi", "datasets/us_macro.csv"]
)
def test_the_installation_carries(name):
    assert files("dlmcov").joinpath(name).is_file()

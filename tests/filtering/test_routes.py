"""One function chooses a filter's route, and `fit.kernel` names the one that ran."""

from dataclasses import replace

import numpy as np
import pytest

import dlmcov
from dlmcov._core.dispatch import INSTRUCTION_SET
from dlmcov.filtering.estimators.table import CHOICES, ESTIMATORS
from dlmcov.filtering.routes import choose
from helpers import LEVEL, PRIOR, assert_close, assert_same_fit, level_data

BVAR = dlmcov.bvar(8, order=4)


def route_of(fit):
    return fit.kernel.removesuffix("+sqrt").removesuffix(f"-{INSTRUCTION_SET}")


def var_data():
    return np.random.default_rng(0).standard_normal((120, 8)).cumsum(axis=0)


@pytest.fixture
def steps(monkeypatch):
    """The functions that took rows, in order, seen from outside the code that names the route."""
    called = []

    def watch(name):
        function = getattr(choose, name)
        monkeypatch.setattr(choose, name, lambda *a: called.append(name) or function(*a))

    for name in ("filter_by_qr", "filter_with_shared_gains", "advance"):
        watch(name)
    return called


def test_a_bvar_without_paths_says_that_it_took_a_qr(steps):
    y = var_data()
    last = dlmcov.filter(BVAR, y, keep="last")
    assert (last.kernel, steps) == ("qr", ["filter_by_qr"])
    assert "qr" in last.summary()
    whole = dlmcov.filter(BVAR, y)
    assert (route_of(whole), steps[1:]) == ("general", ["advance"])
    assert_close(last.obs_cov, whole.obs_cov, 1e-9)


def test_the_rows_after_a_gap_are_named_too(steps):
    y = var_data()
    y[100] = np.nan
    with pytest.warns(UserWarning, match="serve only as lags"):
        fit = dlmcov.filter(BVAR, y, keep="last")
    assert (route_of(fit), steps) == ("qr+general", ["filter_by_qr", "advance"])


def test_gains_that_turn_out_not_to_be_shared_are_not_named(steps):
    y = level_data(size=20)
    assert route_of(dlmcov.filter(LEVEL, y, PRIOR, estimator="known")) == "shared"
    assert steps == ["filter_with_shared_gains"]
    y[7, 30, 0] = np.nan
    fit = dlmcov.filter(LEVEL, y, PRIOR, estimator="known")
    assert route_of(fit) == "simd"
    assert np.isnan(fit.paths.error).sum() == 1  # That takes no further pass.
    assert steps[1:] == ["filter_with_shared_gains", "advance"]


@pytest.mark.parametrize(
    "options", [{"dof": 5}, {"obs_scale": np.arange(1, 61)}, {"obs_structure": "diagonal"}]
)
@pytest.mark.parametrize("size", [None, 20])
def test_an_option_that_the_lanes_lack_takes_the_general_route(options, size):
    assert route_of(dlmcov.filter(LEVEL, level_data(size=size), PRIOR, **options)) == "general"


@pytest.mark.parametrize("estimator", CHOICES)
@pytest.mark.parametrize("size", [None, 20])
def test_an_estimator_that_no_fast_route_lists_takes_the_general_one(estimator, size, monkeypatch):
    y, options = level_data(size=size), {"estimator": estimator, "keep": "all"}
    fast = dlmcov.filter(LEVEL, y, PRIOR, **options)
    assert route_of(fast) in ("scalar", "simd", "shared")
    monkeypatch.setitem(ESTIMATORS, estimator, replace(ESTIMATORS[estimator], routes=()))
    general = dlmcov.filter(LEVEL, y, PRIOR, **options)
    assert route_of(general) == "general"
    assert route_of(dlmcov.online(LEVEL, PRIOR, estimator=estimator)) == "general"
    assert (general.obs_cov != 2 * np.eye(2)).any() == ESTIMATORS[estimator].learns
    assert_same_fit(general, fast, 1e-9)


def test_nor_does_it_take_the_qr(monkeypatch):
    monkeypatch.setitem(ESTIMATORS, "spectral", replace(ESTIMATORS["spectral"], routes=()))
    assert route_of(dlmcov.filter(BVAR, var_data(), keep="last")) == "general"


def test_the_core_has_every_estimator_of_the_table():
    core = LEVEL._system.core
    common = list(core.fields("known", "full")[0])
    for name in ESTIMATORS:
        assert list(core.fields(name, "full")[0])[: len(common)] == common
    with pytest.raises(KeyError):
        core.fields("absent", "full")

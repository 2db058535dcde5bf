"""What a search or a default could get wrong in silence: periods, priors and singular estimates."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import dlmcov
from dlmcov import Free, cycle, local_level


def wave(n_rows, period, size):
    return size * np.sin(2 * np.pi * np.arange(n_rows) / period + 1)


def periods(found):
    return sorted(value for name, value in found.parameters.items() if "period" in name)


@pytest.mark.parametrize("period", [3.3, 14, 55, 120])
@pytest.mark.parametrize("beside", ["level", "trend", "season", "regressor"])
@pytest.mark.filterwarnings("ignore:the model is not identified")
def test_a_free_period_is_found_beside_other_parts(period, beside):
    generator = np.random.default_rng(round(period))
    noise, rows = generator.standard_normal((3, 700)), np.arange(700)
    y, model, exog = wave(700, period, 2) + noise[0], local_level(1, evolution_cov=Free()), None
    if beside == "trend":
        y, model = y + 0.01 * noise[1].cumsum().cumsum(), dlmcov.polynomial(1, evolution_cov=Free())
    if beside == "season":
        y, model = y + 4 * noise[1, rows % 12], model + dlmcov.seasonal(1, 12)
    if beside == "regressor":
        exog = wave(700, 23, 1) + 0.3 * noise[2]
        y, model = y + 6 * exog, model + dlmcov.regression(1, 1)
    found = dlmcov.mle(model + cycle(1, Free()), y, exog=exog)
    assert periods(found) == pytest.approx([period], rel=0.03)


@pytest.mark.parametrize("true", [(5, 31), (11, 13), (4, 17, 60)])
def test_free_periods_share_no_wave_in_any_member_of_a_batch(true):
    y = np.random.default_rng(1).standard_normal((3, 500, 1))
    y += sum(wave(500, period, 3 - k) for k, period in enumerate(true))[:, None]
    model = sum((cycle(1, Free()) for _ in true), local_level(1))
    for found in dlmcov.mle(model, y):
        assert periods(found) == pytest.approx(true, rel=0.02)


def var_rows(first_scale, n_first=30):
    y = np.random.default_rng(4).standard_normal((500, 3))
    for t in range(1, len(y)):
        y[t] += np.array([[0.6, 0, 0], [0, 0.2, 0], [0, -0.7, 0.4]]) @ y[t - 1]
    y[:n_first, 2] *= first_scale
    return y


VAR = dlmcov.var(3, intercept=True)
CALLS = {
    "filter": lambda y: dlmcov.filter(VAR, y),
    "batch": lambda y: dlmcov.filter(VAR, np.stack([var_rows(1), y]), keep="last"),
    "known": lambda y: dlmcov.filter(VAR, y, dlmcov.Prior(obs_cov=1), estimator="known"),
    "mle": lambda y: dlmcov.mle(VAR, y),
    "gibbs": lambda y: dlmcov.gibbs(VAR, y, draws=4, burn=2, diagnose=False, rng=0),
    "backtest": lambda y: dlmcov.backtest(VAR, y, 1, start=490),
    "select": lambda y: dlmcov.select([VAR, local_level(3)], y),
}


@pytest.mark.parametrize("name", CALLS)
def test_calm_first_rows_that_decide_a_var_are_told(name):
    CALLS[name](var_rows(1))
    with pytest.warns(dlmcov.PriorWarning, match="'y2'.* times less in its first rows"):
        CALLS[name](var_rows(0.08))


def test_the_remedies_for_calm_first_rows_work():
    y = var_rows(0.08)
    drifting = dlmcov.var(3, intercept=True, discount=0.98)
    for fit in (dlmcov.filter(VAR, y[30:]), dlmcov.filter(drifting, y)):
        assert fit.coefficients().mean[-1, 0, 2, 1] < -0.5  # It is -0.7, and was held near zero.


def test_a_pegged_start_is_told_where_it_drags_a_free_tightness():
    model, n_told = dlmcov.bvar(2, 3, tightness=Free()), 0
    for seed in range(12):
        y = lfilter([1], [1, -0.85], np.random.default_rng(seed).standard_normal((300, 2)), axis=0)
        expected = dlmcov.mle(model, y).fit.coefficients().mean[-1, :, 0, 0].sum()
        y[:25, 1] = 1 + 1e-4 * y[:25, 1]
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            found = dlmcov.mle(model, y).fit.coefficients().mean[-1, :, 0, 0].sum()
        n_told += len(told)
        assert "'y1'" in str(told[0].message) if told else abs(found - expected) < 0.12
    assert n_told > 0


def test_a_singular_sigma_is_told_unless_it_is_a_plain_zero():
    steps, errors = np.random.default_rng(5).standard_normal((2, 300, 2))
    smooth = (steps[1:] + 0.5 * steps[:-1]).cumsum(axis=0)  # No noise could give these changes.
    free = local_level(2, evolution_cov=Free())
    assert "Σ is singular" in dlmcov.mle(free, smooth, obs_structure="diagonal").summary()
    with pytest.warns(UserWarning, match="Σ is singular"):
        dlmcov.mle(free, smooth + 3 * errors[1:, :1])
    with pytest.warns(UserWarning, match="Σ is singular"):
        dlmcov.mle(local_level(1, evolution_cov=9), smooth[:, 0])
    for unit in (1e-8, 1e8):
        assert "singular" not in dlmcov.mle(free, unit * (smooth + 3 * errors[1:])).summary()


def test_the_summary_says_what_its_criteria_compare():
    summary = dlmcov.mle(dlmcov.bvar(3, 2, tightness=Free()), var_rows(1)).summary()
    assert "same diffuse states and lags; select compares any" in summary


@pytest.mark.parametrize("seed", range(12))
def test_a_unit_root_that_rounding_hides_starts_diffuse(seed):
    generator = np.random.default_rng(seed)
    others = generator.uniform(-0.5, 0.97, generator.integers(1, 6))
    unit = [[1], [-1], [1, 1], [1j, -1j]][seed % 4]
    model = dlmcov.autoregression(1, -np.poly([*unit, *others])[1:].round(11), evolution_cov=1)
    y = dlmcov.simulate(model, 300, 1, rng=seed).y
    fit = dlmcov.filter(model, y, dlmcov.Prior(obs_cov=1), estimator="known")
    assert not len(model._system.stationary)
    assert np.mean(fit.paths.std_error[20:] ** 2) == pytest.approx(1, abs=0.3)

"""``dlmcov fit`` with ARIMA and factor models."""

import json

import numpy as np
import pandas as pd
import pytest

import dlmcov
from airline import PASSENGERS
from factor_models import panel
from helpers import assert_close

MACRO = str(dlmcov.datasets.us_macro().path)


def test_the_airline_model_takes_its_period_from_the_dates(run, tmp_path):
    months = pd.period_range("1949-01", periods=144, freq="M")
    pd.Series(PASSENGERS, months, name="passengers").to_csv(path := tmp_path / "air.csv")
    command = "fit", path, "--log", "--model", "ARIMA(0, 1, 1)(0, 1, 1)"
    status, out, err = run(*command, "--json", "--plot", tmp_path / "air.png")
    answer = json.loads(out)
    assert (status, err, answer["forecast"]["dates"][0]) == (0, "", "1961-01")
    assert answer["parameters"]["arima.ma"] == pytest.approx([-0.4018], abs=1e-4)
    assert answer["parameters"]["arima.seasonal_ma"] == pytest.approx([-0.5569], abs=1e-4)
    assert (tmp_path / "air.png").exists()
    assert "arima.seasonal_ma" in run(*command)[1]


def test_undifferenced_series_get_means_and_correlated_shocks(run):
    names = ["unemp", "tbilrate"]
    status, out, _ = run("fit", MACRO, "--columns", *names, "--model", "arima(2,0,0)", "--json")
    model = dlmcov.arima(2, (2, 0, 0), evolution_cov=dlmcov.Free("full")) + dlmcov.local_level(2)
    found = dlmcov.mle(model, dlmcov.datasets.us_macro(names))
    assert status == 0
    assert_close(json.loads(out)["forecast"]["mean"], found.fit.forecast(12).mean, 1e-9)
    assert np.array(json.loads(out)["parameters"]["arima.evolution_cov"])[0, 1] < 0


def test_a_factor_model_finds_the_quarterly_series(run, tmp_path):
    y = panel(0, n_quarterly=1, gaps=0.05)
    y.to_csv(path := tmp_path / "panel.csv")
    command = "fit", path, "--model", "factors", "--factors", 2, "--order", 2
    status, out, err = run(*command, "--json")
    found = dlmcov.mle(dlmcov.factors(8, 2, order=2, quarterly="s7"), y)
    assert status == 0
    assert "'s7': taken for quarterly growth rates" in err
    assert_close(json.loads(out)["parameters"]["factors.loadings"], found.loadings, 1e-5)
    assert "Loadings" in run(*command)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model arima", "give the orders"),
        ("--model arima(1,1,0)+seasonal", "give the orders"),
        ("--model arima(1,1,0)(1,0,0) --period 4.5", "whole rows"),
        ("--model arima(1,1,0) --order 2", "--order is not for"),
        ("--model factors --estimator scoring", "--estimator is not for"),
        ("--model factors --discount 0.9", "--discount is not for"),
        ("--model factors --factors 0", "--factors"),
        ("--model level --factors 2", "--factors is for"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(run, options, message):
    status, _, err = run("fit", MACRO, *options.split())
    assert status == 1
    assert message in err

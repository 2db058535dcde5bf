"""The statsforecast adapter, against the real package: ``make test-adapters``."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dlmcov
from dlmcov.adapters.statsforecast import AutoDLM

StatsForecast = pytest.importorskip("statsforecast").StatsForecast

pytestmark = pytest.mark.filterwarnings("default")  # statsforecast's own are not ours to fail on.
MACRO = dlmcov.datasets.us_macro(["realcons", "realgdp", "unemp"]).to_frame().to_timestamp()
LONG = pd.concat(
    pd.DataFrame({"unique_id": name, "ds": MACRO.index, "y": MACRO[name], "x": MACRO["unemp"]})[
        first:
    ]
    for name, first in (("realcons", 0), ("realgdp", 30))
).reset_index(drop=True)
PLAIN, GDP = LONG.drop(columns="x"), MACRO["realgdp"].to_numpy()[30:]


def assert_same(table, ahead, name="AutoDLM"):
    table = table[table["unique_id"] == "realgdp"]
    np.testing.assert_allclose(table[name], ahead.mean[:, 0], 1e-6)
    for level in (80, 95):
        bounds = table[[f"{name}-lo-{level}", f"{name}-hi-{level}"]]
        np.testing.assert_allclose(bounds, np.hstack(ahead.interval(level / 100)), 1e-6)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_forecast_with_intervals_and_fitted_values(n_jobs):
    forecaster = StatsForecast([AutoDLM(4, log=True, alias="DLM")], "QS", n_jobs=n_jobs)
    fit = dlmcov.auto(GDP, period=4, log=True)
    assert_same(forecaster.forecast(5, PLAIN, level=[95, 80], fitted=True), fit.forecast(5), "DLM")
    fitted = forecaster.forecast_fitted_values().query("unique_id == 'realgdp'")
    np.testing.assert_allclose(fitted["DLM"], fit.paths.forecast_mean[:, 0], 1e-6)
    assert 0.7 < fitted["y"].between(fitted["DLM-lo-80"], fitted["DLM-hi-80"]).mean() < 0.9


@pytest.mark.parametrize("refit", [True, False])
def test_cross_validation_with_intervals(refit):
    forecaster = StatsForecast([AutoDLM(4)], "QS")
    table = forecaster.cross_validation(3, PLAIN, 2, 6, level=[80, 95], refit=refit)
    for cutoff, n_left in zip(table["cutoff"].unique(), (9, 3), strict=True):
        ahead = dlmcov.auto(GDP[:-n_left], period=4).forecast(3)
        assert_same(table[table["cutoff"] == cutoff], ahead)


def test_fit_and_predict_with_regressors():
    is_past, x = LONG["ds"] < MACRO.index[-4], MACRO["unemp"].to_numpy()[30:]
    forecaster = StatsForecast([AutoDLM()], "QS").fit(LONG[is_past])
    table = forecaster.predict(4, LONG[~is_past].drop(columns="y"), level=[80, 95])
    assert_same(table, dlmcov.auto(GDP[:-4], exog=x[:-4]).forecast(4, exog=x[-4:]))


def test_the_manuals_example():
    page = (Path(__file__).parents[2] / "docs" / "embedding.md").read_text("utf-8")
    (code,) = [
        x for x in re.findall(r"(?ms)^```py\n(.*?)^```", page) if "adapters.statsforecast" in x
    ]
    exec(code, names := {})
    assert np.isfinite(names["table"].select_dtypes(float)).all(axis=None)

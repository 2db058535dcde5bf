"""The sktime adapter, against the real package: ``make test-adapters``."""

import doctest
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dlmcov

pytest.importorskip("sktime")

from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

from dlmcov.adapters.sktime import AutoDLM

pytestmark = pytest.mark.filterwarnings("default")  # sktime's own are not ours to fail on.
MACRO = dlmcov.datasets.us_macro(["realgdp", "realcons", "unemp"]).to_frame()
Y, X = MACRO.iloc[:, :2], MACRO.iloc[:, 2:]


def test_it_passes_sktimes_checks():
    results = check_estimator(AutoDLM, verbose=False)
    assert len(results) > 500
    assert {name: found for name, found in results.items() if found != "PASSED"} == {}


@pytest.mark.parametrize("log", [False, True])
def test_its_forecasts_are_those_of_auto(log):
    fit = dlmcov.auto(Y[:190], exog=X[:190], log=log)
    ahead, steps = fit.forecast(6, exog=X[190:196]), [-1, 0, 2, 6]
    forecaster, future = AutoDLM(log=log).fit(Y[:150], X[:150]), X.iloc[[191, 195]]
    forecaster.update(Y[140:190], X[140:190])
    found = forecaster.predict(steps, future)
    assert list(found.index) == list(Y.index[[188, 189, 191, 195]])
    np.testing.assert_allclose(found, np.r_[fit.paths.forecast_mean[-2:], ahead.mean[[1, 5]]])
    quantiles = forecaster.predict_quantiles(steps, future, alpha=[0.1, 0.8])
    np.testing.assert_allclose(
        quantiles["realcons"][2:], ahead.quantile([0.1, 0.8])[:, [1, 5], 1].T
    )
    bounds = forecaster.predict_interval([2, 6], future, coverage=0.9)
    np.testing.assert_allclose(bounds["realgdp", 0.9, "upper"], ahead.interval().upper[[1, 5], 0])
    variances = forecaster.predict_var([2, 6], future)
    np.testing.assert_allclose(variances, ahead.cov[[1, 5]].diagonal(0, 1, 2))
    with pytest.raises(ValueError, match="every row of fh"):
        forecaster.predict([1], future)


def test_a_panel_and_an_evaluation():
    panel = pd.concat({name: Y[name].rename("y").to_frame() for name in Y}, names=["id", "time"])
    found = AutoDLM().fit(panel).predict([1, 2]).loc["realcons", "y"]
    np.testing.assert_allclose(found, dlmcov.auto(Y["realcons"]).forecast(2).mean[:, 0])
    splitter = ExpandingWindowSplitter([1, 2], 180, 10)
    scores = [evaluate(AutoDLM(), splitter, Y, strategy=x).iloc[:, 0] for x in ("refit", "update")]
    np.testing.assert_allclose(*scores)
    assert (scores[0] < 0.02).all()


def test_the_manuals_example():
    page = (Path(__file__).parents[2] / "docs" / "embedding.md").read_text("utf-8")
    (code,) = [x for x in re.findall(r"(?ms)^```py\n(.*?)^```", page) if "adapters.sktime" in x]
    exec(code, names := {})
    assert np.isfinite(names["table"].select_dtypes(float)).all(axis=None)
    assert doctest.testmod(dlmcov.adapters.sktime)[:2] == (0, 3)

"""Dynamic linear models that learn the full observation covariance in one pass.

>>> import dlmcov
>>> y = dlmcov.datasets.us_macro(["tbilrate", "unemp"]).values
>>> fit = dlmcov.filter(dlmcov.var(2, order=2, intercept=True), y)
>>> fit.obs_corr.shape, fit.forecast(4, rng=0).mean.shape
((2, 2), (4, 2))
"""

from dlmcov import datasets, plot, reference
from dlmcov._base.errors import ConvergenceWarning, NumericalError, PriorWarning, TableWarning
from dlmcov._load import load
from dlmcov._version import __version__
from dlmcov.data.long import from_long
from dlmcov.ensemble.auto import auto
from dlmcov.ensemble.result import AutoResult
from dlmcov.ensemble.stream import OnlineAuto
from dlmcov.estimation.mle import mle
from dlmcov.estimation.result import MLEResult
from dlmcov.evaluation.backtest import backtest
from dlmcov.evaluation.scores import Backtest
from dlmcov.evaluation.select import Selection, select
from dlmcov.experiments.compare import compare
from dlmcov.experiments.comparison import Comparison
from dlmcov.experiments.design import Design
from dlmcov.experiments.study import StudyResult, study
from dlmcov.filtering.coefficients import Coefficients
from dlmcov.filtering.filter import filter
from dlmcov.filtering.paths import Paths
from dlmcov.filtering.priors.default import default_prior
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.smoothing.result import Smoothed
from dlmcov.filtering.streams.online import OnlineFilter, online
from dlmcov.filtering.streams.update import Update
from dlmcov.forecasting.forecast import Forecast
from dlmcov.forecasting.metrics import Metrics
from dlmcov.io.read import read_table
from dlmcov.models.builders import (
    autoregression,
    cycle,
    local_level,
    polynomial,
    regression,
    seasonal,
)
from dlmcov.models.dlm import DLM, MatrixDLM
from dlmcov.models.free import Free
from dlmcov.models.lagged import bvar, dwr, var
from dlmcov.models.prior import Prior
from dlmcov.sampling.gibbs import gibbs
from dlmcov.sampling.posterior import GibbsResult
from dlmcov.sampling.simulate import Simulation, simulate
from dlmcov.var_analysis.bands import impulse_bands
from dlmcov.var_analysis.connectedness import Connectedness, connectedness
from dlmcov.var_analysis.impulse import impulse_response, variance_decomposition

__all__ = [
    "DLM", "AutoResult", "Backtest", "Coefficients", "Comparison", "Connectedness",
    "ConvergenceWarning", "Design", "FilterResult", "Forecast", "Free", "GibbsResult", "MLEResult",
    "MatrixDLM", "Metrics", "NumericalError", "OnlineAuto", "OnlineFilter", "Paths", "Prior",
    "PriorWarning", "Selection", "Simulation", "Smoothed", "StudyResult", "TableWarning", "Update",
    "__version__", "auto", "autoregression", "backtest", "bvar", "compare", "connectedness",
    "cycle", "datasets", "default_prior", "dwr", "filter", "from_long", "gibbs", "impulse_bands",
    "impulse_response", "load", "local_level", "mle", "online", "plot", "polynomial", "read_table",
    "reference", "regression", "seasonal", "select", "simulate", "study", "var",
    "variance_decomposition",
]  # fmt: skip

"""Dynamic linear models that learn the full observation covariance in one pass.

>>> import dlmcov
>>> y = dlmcov.datasets.us_macro(["tbilrate", "unemp"]).values
>>> fit = dlmcov.filter(dlmcov.var(2, order=2, intercept=True), y)
>>> fit.obs_corr.shape, fit.forecast(4, rng=0).mean.shape
((2, 2), (4, 2))
"""

from dlmcov import datasets, plot, reference
from dlmcov._base.errors import ConvergenceWarning, NumericalError, PriorWarning, TableWarning
from dlmcov._version import __version__
from dlmcov.analysis.backtest import Backtest, backtest
from dlmcov.analysis.bands import impulse_bands
from dlmcov.analysis.impulse import impulse_response, variance_decomposition
from dlmcov.analysis.select import Selection, select
from dlmcov.analysis.spillovers import Connectedness, connectedness
from dlmcov.analysis.study import StudyResult, study
from dlmcov.data.long import from_long
from dlmcov.data.tables.read import read_table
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
from dlmcov.priors.prior import Prior
from dlmcov.results.auto.result import AutoResult
from dlmcov.results.auto.stream import OnlineAuto
from dlmcov.results.coefficients import Coefficients
from dlmcov.results.fit import FilterResult
from dlmcov.results.forecast import Forecast
from dlmcov.results.likelihood import MLEResult
from dlmcov.results.metrics import Metrics
from dlmcov.results.online import OnlineFilter
from dlmcov.results.paths import Paths
from dlmcov.results.posterior import GibbsResult
from dlmcov.results.smooth import Smoothed
from dlmcov.results.update import Update
from dlmcov.verbs.auto import auto
from dlmcov.verbs.filter import filter
from dlmcov.verbs.gibbs import gibbs
from dlmcov.verbs.mle import mle
from dlmcov.verbs.online import load, online
from dlmcov.verbs.prior import default_prior
from dlmcov.verbs.simulate import Simulation, simulate

__all__ = [
    "DLM",
    "AutoResult",
    "Backtest",
    "Coefficients",
    "Connectedness",
    "ConvergenceWarning",
    "FilterResult",
    "Forecast",
    "Free",
    "GibbsResult",
    "MLEResult",
    "MatrixDLM",
    "Metrics",
    "NumericalError",
    "OnlineAuto",
    "OnlineFilter",
    "Paths",
    "Prior",
    "PriorWarning",
    "Selection",
    "Simulation",
    "Smoothed",
    "StudyResult",
    "TableWarning",
    "Update",
    "__version__",
    "auto",
    "autoregression",
    "backtest",
    "bvar",
    "connectedness",
    "cycle",
    "datasets",
    "default_prior",
    "dwr",
    "filter",
    "from_long",
    "gibbs",
    "impulse_bands",
    "impulse_response",
    "load",
    "local_level",
    "mle",
    "online",
    "plot",
    "polynomial",
    "read_table",
    "reference",
    "regression",
    "seasonal",
    "select",
    "simulate",
    "study",
    "var",
    "variance_decomposition",
]

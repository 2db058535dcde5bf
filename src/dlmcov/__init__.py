"""Dynamic linear models that learn the full observation covariance in one pass.

>>> import dlmcov
>>> y = dlmcov.datasets.us_macro(["tbilrate", "unemp"]).values
>>> fit = dlmcov.filter(dlmcov.var(2, order=2, intercept=True), y)
>>> fit.obs_corr.shape, fit.forecast(4, rng=0).mean.shape
((2, 2), (4, 2))
"""

from dlmcov import datasets, plot, reference
from dlmcov._errors import ConvergenceWarning, NumericalError, PriorWarning, TableWarning
from dlmcov._version import __version__
from dlmcov.analysis.impulse import (
    Connectedness,
    connectedness,
    impulse_response,
    variance_decomposition,
)
from dlmcov.analysis.select import Selection, select
from dlmcov.analysis.study import StudyResult, study
from dlmcov.inference.coefficients import Coefficients
from dlmcov.inference.default_prior import default_prior
from dlmcov.inference.filter import filter
from dlmcov.inference.forecast import Forecast
from dlmcov.inference.gibbs import gibbs
from dlmcov.inference.metrics import Metrics
from dlmcov.inference.mle import MLEResult, mle
from dlmcov.inference.online import OnlineFilter, load, online
from dlmcov.inference.paths import Paths
from dlmcov.inference.posterior import GibbsResult
from dlmcov.inference.prior import Prior
from dlmcov.inference.result import FilterResult
from dlmcov.inference.simulate import Simulation, simulate
from dlmcov.inference.smooth import Smoothed
from dlmcov.inference.update import Update
from dlmcov.models.builders import dwr, local_level, polynomial, regression, seasonal, var
from dlmcov.models.dlm import DLM, MatrixDLM
from dlmcov.tables.read import read_table

__all__ = [
    "DLM",
    "Coefficients",
    "Connectedness",
    "ConvergenceWarning",
    "FilterResult",
    "Forecast",
    "GibbsResult",
    "MLEResult",
    "MatrixDLM",
    "Metrics",
    "NumericalError",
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
    "connectedness",
    "datasets",
    "default_prior",
    "dwr",
    "filter",
    "gibbs",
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

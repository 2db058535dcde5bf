"""Dynamic linear models that learn the full observation covariance in one pass.

>>> import dlmcov
>>> y = dlmcov.datasets.us_macro(["tbilrate", "unemp"]).values
>>> fit = dlmcov.filter(dlmcov.var(2, order=2, intercept=True), y)
>>> fit.obs_corr.shape, fit.forecast(4, rng=0).mean.shape
((2, 2), (4, 2))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dlmcov import datasets
from dlmcov._base.errors import ConvergenceWarning, NumericalError, PriorWarning, TableWarning
from dlmcov._load import load
from dlmcov._version import __version__
from dlmcov.data.long import from_long
from dlmcov.ensemble.auto import auto
from dlmcov.ensemble.result import AutoResult
from dlmcov.ensemble.stream import OnlineAuto
from dlmcov.ensemble.stream_batch import OnlineAutoBatch
from dlmcov.estimation.factor_models.result import FactorResult
from dlmcov.estimation.function import Likelihood, likelihood
from dlmcov.estimation.mle import mle
from dlmcov.estimation.result import MLEResult
from dlmcov.filtering.coefficients import Coefficients
from dlmcov.filtering.filter import filter
from dlmcov.filtering.paths import Paths
from dlmcov.filtering.priors.default import default_prior
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.smoothing.result import Smoothed
from dlmcov.filtering.streams.batch import OnlineFilterBatch
from dlmcov.filtering.streams.online import OnlineFilter
from dlmcov.filtering.streams.start import online
from dlmcov.filtering.streams.update import Update
from dlmcov.forecasting.forecast import Forecast
from dlmcov.forecasting.metrics import Metrics
from dlmcov.models.arima import arima
from dlmcov.models.builders import (
    autoregression,
    cycle,
    local_level,
    polynomial,
    regression,
    seasonal,
)
from dlmcov.models.dlm import DLM, MatrixDLM
from dlmcov.models.factors import factors
from dlmcov.models.free import Free
from dlmcov.models.lagged import bvar, dwr, var
from dlmcov.models.prior import Prior
from dlmcov.sampling.gibbs import gibbs
from dlmcov.sampling.posterior import GibbsResult
from dlmcov.sampling.simulate import Simulation, simulate

if TYPE_CHECKING:
    from dlmcov import plot, reference
    from dlmcov.estimation.news import News, news
    from dlmcov.evaluation.backtest import backtest
    from dlmcov.evaluation.scores import Backtest
    from dlmcov.evaluation.select import Selection, select
    from dlmcov.experiments.compare import compare
    from dlmcov.experiments.comparison import Comparison
    from dlmcov.experiments.design import Design
    from dlmcov.experiments.study import StudyResult, study
    from dlmcov.io.read import read_table
    from dlmcov.var_analysis.bands import impulse_bands
    from dlmcov.var_analysis.connectedness import Connectedness, connectedness
    from dlmcov.var_analysis.impulse import impulse_response, variance_decomposition

__all__ = [
    "DLM", "AutoResult", "Backtest", "Coefficients", "Comparison", "Connectedness",
    "ConvergenceWarning", "Design", "FactorResult", "FilterResult", "Forecast", "Free",
    "GibbsResult", "Likelihood", "MLEResult", "MatrixDLM", "Metrics", "News", "NumericalError",
    "OnlineAuto", "OnlineAutoBatch", "OnlineFilter", "OnlineFilterBatch", "Paths", "Prior",
    "PriorWarning", "Selection", "Simulation", "Smoothed", "StudyResult", "TableWarning", "Update",
    "__version__", "arima", "auto", "autoregression", "backtest", "bvar", "compare",
    "connectedness", "cycle", "datasets", "default_prior", "dwr", "factors", "filter", "from_long",
    "gibbs", "impulse_bands", "impulse_response", "likelihood", "load", "local_level", "mle",
    "news", "online", "plot", "polynomial", "read_table", "reference", "regression", "seasonal",
    "select", "simulate", "study", "var", "variance_decomposition",
]  # fmt: skip

# These are imported when they are first used, which keeps `import dlmcov` quick.
_LATE_MODULES = ("plot", "reference")
_LATE_NAMES = {
    "estimation.news": ("News", "news"),
    "evaluation.backtest": ("backtest",),
    "evaluation.scores": ("Backtest",),
    "evaluation.select": ("Selection", "select"),
    "experiments.compare": ("compare",),
    "experiments.comparison": ("Comparison",),
    "experiments.design": ("Design",),
    "experiments.study": ("StudyResult", "study"),
    "io.read": ("read_table",),
    "var_analysis.bands": ("impulse_bands",),
    "var_analysis.connectedness": ("Connectedness", "connectedness"),
    "var_analysis.impulse": ("impulse_response", "variance_decomposition"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _LATE_MODULES:
            return import_module(f"dlmcov.{name}")
        for module, names in _LATE_NAMES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(f"dlmcov.{module}"), name))
        raise AttributeError(f"module 'dlmcov' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

"""Plots. Each function takes Matplotlib axes as ``ax=``, or makes its own, and returns them.

``series=`` chooses some of the series, by name or position. Matplotlib is imported on first use.
"""

from dlmcov.plot._covariances import correlations, heatmap, traces, variances
from dlmcov.plot._effects import coefficients, impulse_responses
from dlmcov.plot._forecasts import backtest, components, forecast, residuals
from dlmcov.plot._news import news
from dlmcov.plot._studies import comparison, convergence

__all__ = [
    "backtest", "coefficients", "comparison", "components", "convergence", "correlations",
    "forecast", "heatmap", "impulse_responses", "news", "residuals", "traces", "variances",
]  # fmt: skip

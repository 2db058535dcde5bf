"""Priors, filtering, forecasting, smoothing, sampling and maximum likelihood."""

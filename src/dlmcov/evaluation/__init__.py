"""Backtests, and choosing among models by their forecasts."""

"""Forecasts, their distributions and their scores. Nothing here knows which model made them."""

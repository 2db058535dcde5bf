"""Priors: given, checked against a model, and filled in from the data."""

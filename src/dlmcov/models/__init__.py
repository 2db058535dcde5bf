"""Descriptions of models. They are immutable, and hold neither data nor Σ."""

"""Small real data sets that ship with the library."""

from dlmcov.datasets._macro import Dataset, us_macro

__all__ = ["Dataset", "us_macro"]

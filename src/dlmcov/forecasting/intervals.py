"""Central intervals of the normal and Student-t distributions."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from dlmcov._base.checks import as_level
from dlmcov._base.types import Array


class Interval(NamedTuple):
    lower: Array
    upper: Array


def standard_quantile(probability: Array | float, dof: Array | float) -> Array:
    """Of a Student-t; of a normal where ``dof`` is infinite."""
    finite = np.isfinite(dof)
    return np.where(finite, stdtrit(np.where(finite, dof, 1), probability), ndtri(probability))


def half_width(level: float, dof: Array | float = np.inf) -> Array:
    """The quantile that bounds a central interval."""
    return standard_quantile((1 + as_level(level)) / 2, dof)

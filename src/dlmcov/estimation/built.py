"""A model that the user's own function builds from a vector."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlmcov._base.checks import as_floats
from dlmcov._base.matrices import diagonal_matrices
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.free_numbers import FreeNumbers


@dataclass(frozen=True, eq=False)
class Vector(FreeNumbers):
    """The argument of a function that builds a model: ``centre + unit x``, without bounds."""

    centre: Any = None
    unit: Any = None

    @classmethod
    def around(cls, centre: Array, unit: Array) -> "Vector":
        return cls("x", "", centre.shape, -np.inf, np.inf, None, centre, np.where(unit, unit, 1))

    def values(self, angles: Array) -> Array:
        return self.centre + self.unit * angles

    def jacobian(self, angles: Array) -> Array:
        return diagonal_matrices(self.unit + 0 * angles)


def as_start(start: Any) -> Array:
    if start is None:
        raise TypeError("mle(build, y) needs start=, a vector that build takes")
    vector = np.atleast_1d(as_floats(start, "start"))
    if vector.ndim > 1 or not vector.size:
        raise ValueError(f"start has shape {vector.shape}; pass a vector")
    return vector.copy()


def checked_build(
    build: Callable[[Array], Model], first: Model, data: Data, values: dict[str, Array]
) -> Model | None:
    try:
        model = build(values["x"].copy())
        if isinstance(model, Model):
            model._system_for(data)
    except ValueError:  # An example is a negative variance.
        return None
    system_of(model, "what build returns")
    sizes = [
        (type(built), built.n_series, built.n_states, built.n_exog, built._system.n_rows)
        for built in (model, first)
    ]
    if sizes[0] != sizes[1]:
        raise ValueError(f"build gave {first!r}, and then {model!r}; it must keep to one shape")
    return model

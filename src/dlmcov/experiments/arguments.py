"""Reading the named estimators or losses of `compare`, and checking what a user's own returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dlmcov._base.checks import to_floats
from dlmcov._base.types import Array
from dlmcov.experiments.attempts import Refusal


def by_name(given: Any, what: str) -> dict[str, Any]:
    """One thing, or a list of them, is named as it is called."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        pairs = [(x if isinstance(x, str) else getattr(x, "__name__", None), x) for x in listed]
    names = [name for name, _ in pairs]
    if not names or not all(isinstance(x, str) and names.count(x) == 1 for x in names):
        raise ValueError(f"{what} needs one or more, under different names; pass a dict by name")
    return dict(pairs)


def returned_array(returned: Any, shape: tuple[int, ...]) -> Array:
    try:
        values = to_floats(returned, "what it returned") if returned is not None else None
        if values is None or values.shape != shape:
            what = "None" if values is None else f"shape {values.shape}"
            raise ValueError(
                f"it returned {what} for a batch of {shape[0]}; return shape {shape}, with the "
                "batch axis first"
            )
    except (TypeError, ValueError) as error:
        raise Refusal from error
    return np.array(values)

"""The library's own exception and warnings."""

import sys
import warnings
from importlib import import_module
from types import FrameType
from typing import Any

import numpy as np


class NumericalError(np.linalg.LinAlgError):
    """A computation cannot go on. The message names the matrix, row and series, and a remedy."""


class PriorWarning(UserWarning):
    """The prior is orders of magnitude away from the scale of the data."""


class ConvergenceWarning(UserWarning):
    """An optimiser or a sampler has not converged."""


class TableWarning(UserWarning):
    """`read_table` skipped, reordered or assumed something."""


def warn(
    message: str, category: type[Warning] = UserWarning, members: dict[int, str] | None = None
) -> None:
    """Warn at the first caller outside the library.

    ``members`` has what would be said of each member of a batch by itself, for `compare` to count.
    """
    warning = category(message)
    if members is not None:
        vars(warning)["_members"] = members
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("dlmcov."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def require(module: str, extra: str) -> Any:
    """Import ``module``, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, which could not be imported; install dlmcov's [{extra}] extra"
        ) from error

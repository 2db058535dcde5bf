"""Which entries of Ω `mle` and `gibbs` may estimate."""

from typing import Any

import numpy as np

from dlmcov._base.types import Integers
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import Model


def evolution_blocks(model: Model, option: Any, name: str) -> list[Integers]:
    """The states of each block that is estimated freely; none if the option is False.

    A state is free if the model gives it a positive variance. Parts stay independent.
    """
    if option not in (False, True, "diagonal"):
        raise ValueError(f'{name} must be False, True or "diagonal", not {option!r}')
    if not option:
        return []
    evolution = model._system.evolution
    if evolution is None or len(evolution) > 1:
        raise ValueError(
            f"{name} needs a constant Ω to start from; build the model with evolution_cov= "
            "set to a rough guess, and zero for any state that should not move"
        )
    free = np.flatnonzero(np.diag(evolution[0]))
    if option == "diagonal":
        return list(free[:, None])
    parts = [
        free[(span.start <= free) & (free < span.stop)] for span in state_spans(model._components)
    ]
    return [states for states in parts if len(states)]

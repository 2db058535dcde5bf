"""Whether a state is possible, by the rules that ``_core/base/fields.pxd`` gives its fields."""

from collections.abc import Callable

import numpy as np

from dlmcov._base.types import Array, Flags
from dlmcov._engine.state import State

_RULES: dict[str, Callable[[Array], Flags]] = {
    "zero": lambda x: x == 0,
    "flag": lambda x: (x == 0) | (x == 1),
    "count": lambda x: (x >= 0) & (x <= 2**53) & (x == np.floor(x)),
    "positive": lambda x: (x > 0) & (x < np.inf),
    "finite": np.isfinite,
    "data": lambda x: ~np.isinf(x),
}


def check_state(state: State) -> None:
    for name, (_, rule) in state.fields.items():
        if not _RULES[rule](state[name]).all():
            raise ValueError(f"the state's {name} is impossible")
    sound = state.n_rows <= (state.system.n_rows or np.inf)
    if state.method.estimator == "scoring":
        sound &= state["buffered"].item() == min(state.n_rows, 257) and state["start"][0, 0] == 0
    if not sound:
        raise ValueError("the state's rows do not add up")

"""Whether a sum of discounted parts has run away under the block rule."""

import numpy as np

from dlmcov._base.errors import warn
from dlmcov._base.matrices import diagonals
from dlmcov.filtering.state import State

_TOLERATED = 3.0


def _log_volume(rows: np.ndarray) -> np.ndarray:
    return 2 * np.log(np.abs(diagonals(np.asarray(np.linalg.qr(rows, mode="r"))))).sum(axis=1)


def warn_of_runaway(state: State) -> None:
    """In a steady state |Q| / |S| = |R| / |G P G'|, which nested discounts hold to Π 1/δ."""
    system = state.system
    sizes = [stop - start for start, stop in system.discount_spans.tolist()]
    if system.nested or sizes in ([], [system.n_states]):
        return
    moved = state.root
    if system.transition is not None:
        moved = moved @ system.transition[min(state.n_rows, len(system.transition) - 1)].T
    with np.errstate(all="ignore"):
        both = np.concatenate([moved, state.next_inflation_roots()], axis=1)
        growth = _log_volume(both) - _log_volume(moved) + np.log(system.discounts) @ sizes
        excess = np.exp(growth / system.n_series)
    excess = excess[np.isfinite(growth) & (state["status"][:, 0] == 0)]
    if excess.max(initial=0) > _TOLERATED:
        warn(
            f"the discounts run away: they make the forecast variance about {excess.max():.2g} "
            "times what they should, because the data can hardly tell the model's parts apart. "
            "Use model.nested(), or raise the discounts"
        )

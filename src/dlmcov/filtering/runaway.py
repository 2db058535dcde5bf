"""Warnings of a filter that runs away, by its discounts or by its estimate of Σ."""

import numpy as np

from dlmcov._base.errors import warn
from dlmcov._base.matrices import diagonals
from dlmcov._base.types import Integers
from dlmcov.data.labels import Labels
from dlmcov.filtering.state import State

_TOLERATED_INFLATION = 3.0
_TOLERATED_EXCESS = 4.0  # of a variance over the mean squared change, which is 1/2 at most


def _log_volume(rows: np.ndarray) -> np.ndarray:
    return 2 * np.log(np.abs(diagonals(np.asarray(np.linalg.qr(rows, mode="r"))))).sum(axis=1)


def _warn_of_runaway_discounts(state: State) -> None:
    """Warn if the discounts inflate Q far more than they should.

    In a steady state |Q| / |S| = |R| / |G P G'|, which nested discounts hold to Π 1/δ.
    """
    system = state.system
    sizes = [stop - start for start, stop in system.discount_spans.tolist()]
    if system.nested or sizes in ([], [system.n_states]):
        return
    moved, steps = state.root, state.usual_steps
    if (transitions := system.transitions_over(steps, state.n_rows)) is not None:
        moved = moved @ transitions.mT
    with np.errstate(all="ignore"):
        both = np.concatenate([moved, state.next_inflation_roots(steps)], axis=1)
        growth = _log_volume(both) - _log_volume(moved) + steps * (np.log(system.discounts) @ sizes)
        excess = np.exp(growth / system.n_series)
    excess = excess[np.isfinite(growth) & (state["status"][:, 0] == 0)]
    if excess.max(initial=0) > _TOLERATED_INFLATION:
        warn(
            f"the discounts run away: they make the forecast variance about {excess.max():.2g} "
            "times what they should, because the data can hardly tell the model's parts apart. "
            "Use model.nested(), or raise the discounts"
        )


def warn_of_runaway_estimate(state: State, labels: Labels, members: Integers | None = None) -> None:
    """Warn of a variance that the series' own changes rule out.

    Under a drift that the model lacks, a larger S lowers the gain of a fixed Ω. The errors then
    grow, and Algorithm 1 takes that for more noise. A stream's ``members`` have numbers.
    """
    system = state.system
    if system.evolution is None or system.integrates_obs_cov or not state.method.rules.may_run_away:
        return
    excess, member, series = system.core.largest_excess(state.records)
    if excess > _TOLERATED_EXCESS:
        name = labels.series_names(system.n_series)[series]
        number = member if members is None else members[member]
        where = f" of member {number}" if len(state.records) > 1 else ""
        warn(
            f"the estimate of Σ has run away: series {name!r}{where} has the variance "
            f"{state.obs_cov[member, series, series]:.3g}, at least {2 * excess:.0f} times what "
            "its changes allow. Algorithm 1 takes for noise what the model misses, such as a drift "
            'or a shift. Use estimator="scoring", add a slope, or raise evolution_cov'
        )


def warn_of_runaway(state: State, labels: Labels, members: Integers | None = None) -> None:
    if state.system.is_discounted:
        _warn_of_runaway_discounts(state)
    warn_of_runaway_estimate(state, labels, members)

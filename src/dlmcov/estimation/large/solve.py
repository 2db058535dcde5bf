"""The search for one series, from its start to its estimate."""

from collections.abc import Callable

import numpy as np

from dlmcov._base.matrices import diagonals
from dlmcov._base.types import Array
from dlmcov._matrices import triangular_roots
from dlmcov.estimation.estimate import Estimate
from dlmcov.estimation.large.information import Lags
from dlmcov.estimation.large.scores import Point, ScorePass, upper_entries
from dlmcov.estimation.large.search import search
from dlmcov.estimation.parameters import ParameterSpace
from dlmcov.filtering.conditional import Conditional
from dlmcov.filtering.method import Method
from dlmcov.filtering.running import advance


def has_exact_score(series: Conditional, space: ParameterSpace, is_diffuse: bool) -> bool:
    """Whether the disturbance smoother gives the gradient, which it need not under discounts.

    Nor does it where each step has an Ω of its own.
    """
    system = series.start.system
    if system.is_continuous and space.evolutions:
        return False
    is_plain = not (system.nested or np.isnan(series.data.y).any())
    spans = system.discount_spans.tolist()
    return not spans or (is_plain and (spans == [[0, system.n_states]] or not is_diffuse))


def first_point(score: ScorePass, variances: Array) -> Point:
    """Σ alone starts from one pass of scoring. Otherwise the start has these typical variances."""
    space, series = score.space, score.series
    matrices = {name: np.diag(variances[span]) for name, span in space.variables.items()}
    for cov in space.evolutions:
        if cov.start is not None:  # The gradient vanishes at zero.
            matrices[cov.name] = (
                cov.start + 1e-3 * np.diag(cov.start.diagonal()) + 1e-8 * matrices[cov.name]
            )
    if not space.evolutions:
        state = series.start.with_method(Method("block_scoring"))
        advance(state, series.data, {}, cancelled=score.cancelled)
        if not state["status"].any():
            matrices["obs_cov"] = state.obs_cov[0]
    return Point.at(score, [triangular_roots(stack).mT for stack in score.stacks(matrices)])


def _is_identified(score: ScorePass, point: Point) -> bool:
    """Each entry must bear on the data, and no part may do what the others can."""
    for part, information in zip(score.parts, point.scored.informations, strict=True):
        told = point.scored.counts[*part.own_entries] if part.is_noise else diagonals(information)
        if not told.all():
            return False
    return len(score.parts) == 1 or not Lags.at(score, point).is_confounded


def maximize_covariances(
    score: ScorePass, start: Point, max_iter: int, tick: Callable[[], None]
) -> Estimate:
    point, converged = search(score, start, max_iter, tick)
    identified = not converged or _is_identified(score, point)
    found = upper_entries(point.covs), point.scored.loglik, converged, identified
    values, *others = (np.array([each]) for each in found)
    return Estimate(values, None, *others)

"""The losses of `compare`. Each takes estimates ``(B, p, p)`` and the truth ``(p, p)``."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.checks import check_choice
from dlmcov._base.matrices import correlation, deviations, diagonals, outer
from dlmcov._base.types import Array
from dlmcov._matrices import triangular_roots
from dlmcov.experiments.arguments import by_name, returned_array
from dlmcov.experiments.attempts import Attempt, Results


def stein(estimates: Array, truth: Array) -> Array:
    """tr(Σ⁻¹S) - log|Σ⁻¹S| - p (James and Stein, 1961); infinite unless S is positive definite."""
    (n, p, _), root = estimates.shape, triangular_roots(truth[None])[0]
    inverse_root = np.linalg.inv(root)
    traces = (estimates * (inverse_root @ inverse_root.T)).reshape(n, -1).sum(axis=1)
    pivots = diagonals(triangular_roots((estimates + estimates.mT) / 2))
    return traces - 2 * np.log(pivots / diagonals(root)).sum(axis=1) - p


def frobenius(estimates: Array, truth: Array) -> Array:
    """The sum of the squared errors of all the entries."""
    return np.square(estimates - truth).reshape(len(estimates), -1).sum(axis=1)


def correlation_loss(estimates: Array, truth: Array) -> Array:
    """That of the correlations. An estimate with a variance that is not positive has none."""
    apart = ~np.eye(len(truth), dtype=bool)
    losses = frobenius(apart * estimates / outer(deviations(estimates)), apart * correlation(truth))
    return np.where((diagonals(estimates) > 0).all(axis=1), losses, np.inf)


_BUILT_IN = {"stein": stein, "frobenius": frobenius, "correlation": correlation_loss}


class Loss(NamedTuple):
    name: str
    function: Callable[[Array, Array], Any]
    is_built_in: bool

    def check(self, truth: Array) -> None:
        if self.function is stein and not diagonals(triangular_roots(truth[None])).all():
            raise ValueError('it needs the inverse of obs_cov, which is singular; use "frobenius"')
        if self.function is correlation_loss and not diagonals(truth).all():
            raise ValueError(
                'obs_cov has a variance of zero, and so no correlations; use "frobenius"'
            )

    def of(self, estimates: Array, truth: Array) -> Results:
        """The estimates have no NaN. A built-in loss of one with an infinite entry is infinite."""
        if self.is_built_in:
            with np.errstate(all="ignore"):
                values = self.function(estimates, truth)
            return Results(np.where(np.isnan(values), np.inf, values), np.empty(0), {}, {})

        def run(first: int, stop: int) -> tuple[Array, dict[int, str]]:
            returned = self.function(estimates[first:stop].copy(), truth.copy())
            return returned_array(returned, (stop - first,)), {}

        return Attempt(run, ())(0, len(estimates))


def read_losses(given: Any) -> list[Loss]:
    losses = []
    for name, loss in by_name(given, "losses").items():
        if not callable(loss):
            check_choice(loss, f"the loss {name!r}, if it is no function,", _BUILT_IN)
        losses.append(Loss(name, loss if callable(loss) else _BUILT_IN[loss], not callable(loss)))
    return losses

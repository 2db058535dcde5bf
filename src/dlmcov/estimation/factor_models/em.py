"""EM for a factor model with any gaps (Bańbura and Modugno, 2014), and its acceleration.

The E-step gives the exact gradient, as the expected score of the complete data. The M-step is that
gradient over the complete data's information. It serves limited-memory BFGS as the first guess of
the inverse Hessian (Jamshidian and Jennrich, 1997), so the search starts as EM and ends far sooner.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.matrices import outer
from dlmcov._base.types import Array
from dlmcov._matrices import stationary_cov
from dlmcov.estimation.factor_models.panel import LEAD, Panel, expectation_for
from dlmcov.estimation.factor_models.parameters import Parameters, Space
from dlmcov.estimation.lbfgs import Pairs, backtrack
from dlmcov.models.factors import QUARTER, companion
from dlmcov.models.free import ALMOST_ONE

_MEMORY = 40  # pairs of a step and the change of the gradient
_PLAIN_STEPS = 8  # of EM alone, which is at its best far from the maximum
_TOLERANCE = 1e-7  # of log-likelihood that is left to gain
# As an error's variance goes to zero, so do EM's steps for its series, though the data's own
# information stays finite. So those steps take the variance to be this much larger.
_SLACK = 1e-2


class Point(NamedTuple):
    """A point after its E-step."""

    x: Array
    loglik: float
    gradient: Array
    m_step: Callable[[Array], Array]  # from a gradient to a step
    rounding: float = 0.0  # of the log-likelihood, in which the sums of y² / σ² cancel
    is_unbounded: bool = False  # whether only its floor keeps a variance from zero


class Likelihood:
    """The log-likelihood of a panel in the data's units, with a stationary start."""

    def __init__(self, panel: Panel, space: Space) -> None:
        self.space, (self.core, self.order) = space, expectation_for(panel, space)
        self.counts, self.back = panel.is_seen.sum(axis=0), np.argsort(self.order)
        self.n_months = len(panel.y) + LEAD * bool(space.is_quarterly.any())
        self.n_errors = np.where(space.is_quarterly, self.n_months, self.counts)
        jacobians = panel.scales * np.where(space.is_quarterly, QUARTER.max(), 1)
        self.constant = -float(self.counts @ np.log(np.sqrt(2 * np.pi) * jacobians))
        self.in_block = np.tile(space.same_block, (space.form.order,) * 2)

    def at(self, x: Array) -> Point:
        """The log-likelihood is -inf where the VAR is not stationary."""
        given, core, order = self.space.parameters_at(x), self.core, self.space.form.order
        first_cov, r = given.factor_cov(order), len(given.evolution_cov)
        impossible = Point(x, -np.inf, np.nan * x, np.negative)
        try:
            roots = [np.linalg.cholesky(cov) for cov in (first_cov, given.evolution_cov)]
            precisions: list[Any] = [np.linalg.inv(cov) for cov in (first_cov, given.evolution_cov)]
        except np.linalg.LinAlgError:
            return impossible
        shocks = np.hstack([np.eye(r), *-given.coefficients])
        core.loadings[:] = given.loadings[self.order]
        core.variances[:] = given.error_variances[self.order]
        core.coefficients[:] = given.error_coefficients[self.order]
        total = core.run(precisions[0], shocks.T @ precisions[1] @ shocks)
        total += self.n_errors @ np.log(given.error_variances) - core.log_determinants[:, 0].sum()
        first, each = (2 * np.log(root.diagonal()).sum() for root in roots)
        if not np.isfinite(total := total + first + (self.n_months - order) * each):
            return impossible
        scores = self._factor_scores(given, shocks, first_cov, *precisions)
        _, _, root, angles, deviations = self.space.split(x)
        squares, slopes = core.squares[self.back].T / given.error_variances
        gradient = self.space.join(
            core.scores[self.back] / given.error_variances[:, None],
            scores[0],
            2 * scores[1] @ root,
            (core.log_determinants[self.back, 1] - slopes) / 2 * ALMOST_ONE / np.cosh(angles) ** 2,
            (squares - self.n_errors) * deviations / given.error_variances,
        )
        rounding = 1e-14 * float(self.counts @ (1 + 1 / given.error_variances))
        # Where the likelihood has no limit at a variance of zero, its slope in log σ² stays large.
        is_unbounded = bool((self.n_errors - squares > self.counts / 10).any())
        m_step = self._m_step(given, root)
        return Point(x, self.constant - total / 2, gradient, m_step, rounding, is_unbounded)

    def _factor_scores(
        self, given: Parameters, shocks: Array, first_cov: Array, first: Array, precision: Array
    ) -> tuple[Array, Array]:
        """The gradient in the VAR's coefficients and covariance.

        The start's share comes through the adjoint of the Lyapunov equation, as in
        ``_core/optimize/stationary.pxd``.
        """
        (order, r, _), crossed = given.coefficients.shape, shocks @ self.core.moments
        moves = companion(given.coefficients, order)
        start = first @ (self.core.first_moments - first_cov) @ first / 2
        multiplier = stationary_cov(np.ascontiguousarray(moves.T), start)
        of_slopes = precision @ crossed[:, r:] + 2 * multiplier[:r] @ moves @ first_cov
        excess = crossed @ shocks.T - (self.n_months - order) * given.evolution_cov
        of_cov = precision @ excess @ precision / 2 + multiplier[:r, :r]
        return of_slopes.reshape(r, order, r).swapaxes(0, 1), of_cov

    def _m_step(self, given: Parameters, root: Array) -> Callable[[Array], Array]:
        space, (order, r, _) = self.space, given.coefficients.shape
        informations = self.core.informations[self.back] * outer(space.loads)
        informations += np.eye(r) * ~space.loads[:, None]
        lags = self.core.moments[r:, r:] * self.in_block
        variances, rho = given.error_variances + _SLACK, given.error_coefficients

        def step(gradient: Array) -> Array:
            loadings, slopes, of_root, angles, deviations = space.split(gradient)
            slopes = np.linalg.solve(lags, np.hstack(list(given.evolution_cov @ slopes)).T)
            return space.join(
                np.linalg.solve(informations, loadings[:, :, None])[:, :, 0] * variances[:, None],
                slopes.reshape(order, r, r).mT,
                root @ (np.tril(root.T @ of_root) / (1 + np.eye(r))) / self.n_months,
                angles / (1 + self.counts * (1 - rho**2)),
                deviations * variances / (2 * self.counts),
            )

        return step


def maximize(
    likelihood: Likelihood, start: Parameters, max_iter: int, tick: Callable[[], None]
) -> tuple[Point, bool]:
    """Return the last point, and whether it is a maximum. ``tick`` is called at each step."""
    point, pairs = likelihood.at(likelihood.space.point_of(start)), Pairs(_MEMORY)

    def trial(step: Array) -> tuple[float, Array, Point]:
        found = likelihood.at(point.x + step)
        return found.loglik, found.gradient, found

    for count in range(max_iter):
        direction = pairs.direction(point.gradient, point.m_step)
        if point.gradient @ direction < 2 * _TOLERANCE + point.rounding:
            return point, not point.is_unbounded
        if found := backtrack(trial, point.loglik, point.gradient, direction, point.rounding):
            if count >= _PLAIN_STEPS:
                pairs.add(found[1], point.gradient - found[0].gradient)
            point = found[0]
        elif pairs:
            pairs.clear()
        else:
            break
        tick()
    return point, False

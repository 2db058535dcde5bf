"""What the standard errors of a large search need. They are found only when they are read."""

from collections.abc import Callable

import numpy as np

from dlmcov._base.types import Array, Integers
from dlmcov._likelihood import covariance_adjoint, noise_share
from dlmcov.estimation.estimate import Errors
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.large.scores import ScorePass, upper_entries
from dlmcov.estimation.likelihood import PointLikelihood
from dlmcov.filtering.estimators.block_scoring import full_sampling_cov
from dlmcov.filtering.state import State
from dlmcov.filtering.uncertainty import SamplingCov


class ScoredLikelihood(PointLikelihood):
    """The disturbance smoother's gradient, in the parameters in which the Hessian is taken."""

    def __init__(self, score: ScorePass, advance: Callable[[int], None]) -> None:
        self.advance = advance  # of a progress bar
        self.score, self.space, self.series = score, score.space, score.series
        self.exact, self.state = np.ones(score.space.size, bool), score.series.start

    def last_state(self) -> State:
        return self.state

    def at_points(
        self, factored: Factored, points: Array, members: Integers, gradients: Array | None = None
    ) -> Array:
        values, shares = np.empty(len(points)), 1 - (self.space.rows == self.space.columns) / 2
        for i, point in enumerate(points):
            scored = self.score.at_entries(factored.entries(point, 0))
            values[i], self.state = scored.loglik, scored.state
            self.advance(1)
            if gradients is not None:
                gradients[i] = shares * upper_entries(scored.scores)
                covariance_adjoint(factored.sizes, factored.roots, point, 0, gradients[i])
        return values


def kronecker_errors(score: ScorePass, entries: Array) -> Errors:
    """Those of a full Σ alone, from the information that scoring in blocks has."""
    scored, obs_cov = score.at_entries(entries), score.space.matrices(entries[None])["obs_cov"][0]
    totals = scored.counts.diagonal()
    order = np.lexsort((-np.arange(len(totals)), totals))
    upper = np.linalg.cholesky(scored.informations[0][0][np.ix_(order, order)]).T
    whitener = (upper / np.sqrt(totals[order, None]))[:, np.argsort(order)]
    white = whitener @ obs_cov @ whitener.T
    share = noise_share(scored.lag_factor, white.trace() / len(white))
    precision = whitener.T @ np.linalg.solve(
        (1 - share) * np.eye(len(white)) + share * white, whitener
    )
    found = full_sampling_cov(precision, scored.counts, np.ones(scored.counts.shape))
    errors = np.sqrt(upper_entries([found.own[None]]))
    return Errors(errors[None], SamplingCov(*np.array(found)[:, None]))

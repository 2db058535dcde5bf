"""The warnings of `mle`: no maximum, a ridge, a singular Σ, or a prior that decides."""

import numpy as np

from dlmcov._base.errors import ConvergenceWarning, warn
from dlmcov._base.types import Flags
from dlmcov.data.arrays import Data
from dlmcov.estimation.result import MLEResult
from dlmcov.estimation.singular import SINGULAR
from dlmcov.filtering.priors.conflict import (
    changes_of_scale,
    has_default_lag_prior,
    warn_if_start_decides,
)
from dlmcov.models.prior import Prior

_MOST_JUDGED = 8  # members of a batch, each of which takes a pass


def _warn_of(
    flags: Flags, batch: bool, message: str, category: type[Warning] = UserWarning
) -> None:
    """The ``{}`` in the message is where the flagged members are named."""
    if members := np.flatnonzero(flags).tolist():
        which = f" for {len(members)} series, the first being {members[0]}" * batch
        warn(message.format(which), category, dict.fromkeys(members, message.format("")))


def warn_if_not_identified(identified: Flags, batch: bool) -> None:
    message = (
        "the model is not identified{}: other values of the entries whose standard errors are NaN "
        "fit as well. Leave less free, or drop a part, such as one whose variance came out as zero"
    )
    _warn_of(~identified, batch, message)


def warn_if_not_converged(found: MLEResult, batch: bool) -> None:
    message = (
        "mle did not converge{}. A constant or duplicated series has no maximum; otherwise raise "
        "max_iter"
    )
    _warn_of(~(found.converged | found.failed), batch, message, ConvergenceWarning)


def warn_of_estimate(found: MLEResult, identified: Flags, batch: bool) -> None:
    warn_if_not_converged(found, batch)
    warn_if_not_identified(identified, batch)
    message = (
        f"the estimate of Σ is singular{{}}: {SINGULAR}. For a regular Σ, use gibbs or filter, a "
        'smaller evolution_cov, or obs_structure="diagonal"'
    )
    _warn_of(found._singularity().is_unexpected & found.converged & identified, batch, message)


def warn_of_prior(found: MLEResult, prior: Prior | None, data: Data) -> None:
    """Judge the members of a batch whose first rows are least like the rest."""
    if not has_default_lag_prior(found.model, prior):
        return
    contrasts = np.abs(np.log(changes_of_scale(found.model, data.y))).max(axis=1)
    is_free = any(part.prior_settings and part.unknowns for part in found.model._components)
    for member in np.argsort(-contrasts)[:_MOST_JUDGED].tolist():
        if contrasts[member] > 1 and found.converged[member]:
            fit, rows = found[member].fit, data.of(member)
            warn_if_start_decides(fit.model, fit._prior, fit._current(), rows, is_free)

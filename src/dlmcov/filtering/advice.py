"""Whether scoring would have forecast clearly better than Algorithm 1, found by trying it."""

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.state import State
from dlmcov.models.prior import FullPrior

_MOST_ROWS = 20_000  # that are filtered again
_FEWEST_ROWS = 30  # that are compared
# A clear gain in log density is at least so large in all, and so many standard errors.
_LEAST_GAIN, _LEAST_ERRORS = 5.0, 2.5


def advice_on_scoring(
    state: State, prior: FullPrior, data: Data, found: dict[str, Array]
) -> str | None:
    """Compare one series' log densities over the later half of its rows, where S has settled."""
    system, method = state.system, state.method
    if not method.rules.rival or method.dof or system.integrates_obs_cov or data.batch:
        return None
    rows = data.of(0, _MOST_ROWS)
    method = method._replace(estimator=method.rules.rival).checked(system)
    method = method if rows.obs_scale_root is None else method.taking("obs_scale")
    other, n_rows = State.start(system, method, prior, 1), rows.y.shape[1]
    paths = allocate_paths(system, ["log_density"], rows.y.shape, "use fewer rows")
    advance(other, rows, paths)
    gains = (paths["log_density"][0] - found["log_density"][0, :n_rows])[n_rows // 2 :]
    gains = gains[np.isfinite(gains)]
    if other["status"].any() or len(gains) < _FEWEST_ROWS:
        return None
    if gains.sum() < max(_LEAST_GAIN, _LEAST_ERRORS * gains.std() * np.sqrt(len(gains))):
        return None
    return (
        f'estimator="{method.name}" forecasts these data clearly better: over rows '
        f"{n_rows // 2} to {n_rows - 1}, its log score is higher by {gains.mean():.2g} a row."
    )

"""Standard errors of a factor model's estimates in their normal form, by the delta method."""

from collections.abc import Callable

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.threads import progress_bar
from dlmcov._base.types import Array
from dlmcov.estimation.factor_models.em import Likelihood
from dlmcov.estimation.factor_models.panel import Panel
from dlmcov.estimation.factor_models.parameters import Parameters, Space
from dlmcov.models.factors import QUARTER

_STEP = 1e-6  # of a difference, in standard units


def _slopes(function: Callable[[Array], Array], x: Array, advance: Callable[[int], None]) -> Array:
    """Forward differences, with a row for each entry of x."""
    centre, rows = function(x), []
    for k in range(len(x)):
        rows.append((function(x + _STEP * (np.arange(len(x)) == k)) - centre) / _STEP)
        advance(1)
    return np.array(rows)


def parameter_errors(panel: Panel, space: Space, found: Parameters) -> Parameters:
    """They are NaN if the information is singular beyond the mixing of each block's factors."""
    check_memory(6 * space.size**2, f"the Hessian of {space.size:,} parameters", "use fewer series")
    likelihood, x = Likelihood(panel, space), space.point_of(found)

    def normal(x: Array) -> Array:
        arrays = space.normal_form(space.parameters_at(x), like=found.loadings)
        return np.concatenate([array.ravel() for array in arrays])

    with progress_bar(2 * space.size, "passes", None) as advance:
        hessian = _slopes(lambda x: likelihood.at(x).gradient, x, advance)
        jacobian = _slopes(normal, x, advance)
    variances = np.full(jacobian.shape[1], np.nan)
    if np.isfinite(hessian).all() and (hessian.diagonal() < 0).all():
        scales = np.sqrt(-hessian.diagonal())[:, None]
        values, axes = np.linalg.eigh(-(hessian + hessian.T) / (2 * scales * scales.T))
        n_flat = np.count_nonzero(space.same_block)
        if values[n_flat] > 10 * np.abs(values[:n_flat]).max():
            variances = (1 / values[n_flat:]) @ (axes[:, n_flat:].T @ (jacobian / scales)) ** 2
    parts = np.split(np.sqrt(variances), np.cumsum([array.size for array in found[:-1]]))
    errors = Parameters(*(x.reshape(like.shape) for x, like in zip(parts, found, strict=True)))
    # Quarters hardly show a monthly autocorrelation. Its likelihood is a long curved ridge, on
    # which normal intervals at 90% would cover two times in three.
    on_ridge = space.is_quarterly & space.form.has_autoregression
    errors.error_coefficients[on_ridge] = errors.error_variances[on_ridge] = np.nan
    return errors


def mean_errors(panel: Panel, space: Space, found: Parameters) -> Array:
    """A sample mean has the long-run variance over the months, and more for any gaps within."""
    total = np.eye(space.form.n_factors) - found.coefficients.sum(axis=0)
    effects = found.loadings @ np.linalg.inv(total)
    long_run = np.vecdot(effects @ found.evolution_cov, effects)
    long_run += found.error_variances / (1 - found.error_coefficients) ** 2
    step, weight = np.where(space.is_quarterly, [[3], [QUARTER.sum()]], 1)
    months = len(panel.y) - panel.is_seen[::-1].argmax(axis=0) - panel.is_seen.argmax(axis=0)
    months = months + step - 1
    of_gaps = np.add(*space.variances(found)) * (1 / panel.is_seen.sum(axis=0) - step / months)
    return np.sqrt(weight**2 * long_run / months + of_gaps)

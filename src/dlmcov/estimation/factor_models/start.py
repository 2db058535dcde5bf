"""The first estimates of a factor model: principal components, and regressions on them."""

import numpy as np
from scipy.linalg import eigh

from dlmcov._base.matrices import outer
from dlmcov._base.types import Array
from dlmcov.estimation.factor_models.panel import LEAD, Panel
from dlmcov.estimation.factor_models.parameters import Parameters, Space
from dlmcov.models.factors import QUARTER

_RIDGE = 1e-6  # keeps each regression regular, in units of the factors' variance
_LEAST_SHARE = 0.05  # of a series' variance that is left to its error


def _components(y: Array, count: int) -> Array:
    """The leading principal components, each with length 1."""
    is_wide, side = y.shape[1] > len(y), min(y.shape)
    vectors = eigh(y @ y.T if is_wide else y.T @ y, subset_by_index=(side - count, side - 1))[1]
    return np.asarray(np.linalg.qr(vectors if is_wide else y @ vectors)[0])


def _first_factors(panel: Panel, space: Space) -> Array:
    """Each block takes the components of what the larger ones have left of its series."""
    left = panel.y / np.where(space.is_quarterly, np.linalg.norm(QUARTER), 1)
    factors = np.zeros((len(left), space.form.n_factors))
    for block in sorted(space.blocks, key=lambda x: (-space.loads[:, x[0]].sum(), x[0])):
        series = space.loads[:, block[0]]
        if len(block) > min(len(left), series.sum()):
            raise ValueError(
                f"a block has {len(block)} factors, but fewer series or rows; drop some"
            )
        factors[:, block] = own = _components(left[:, series], len(block))
        left[:, series] -= own @ (own.T @ left[:, series])
    return factors * np.sqrt(len(left))


def _regressions(panel: Panel, space: Space, x: Array) -> tuple[Array, Array]:
    """Each series' coefficients on the columns that it loads on, and its residuals."""
    r = x.shape[1]
    products = (panel.is_seen.T @ outer(x).reshape(len(x), -1)).reshape(-1, r, r)
    products = products * outer(space.loads) + _RIDGE * len(x) * np.eye(r)
    loadings = np.linalg.solve(products, (panel.y.T @ x * space.loads)[:, :, None])[:, :, 0]
    return loadings, (panel.y - x @ loadings.T) * panel.is_seen


def _yule_walker(factors: Array, space: Space) -> tuple[Array, Array]:
    """A VAR for each block. These estimates are always stationary."""
    (n, r), order = factors.shape, space.form.order
    lagged = np.hstack([np.pad(factors, [(k, order - k), (0, 0)]) for k in range(order + 1)])
    moments = lagged.T @ lagged / n * np.tile(space.same_block, (order + 1, order + 1))
    moments += _RIDGE * np.eye(len(moments))
    slopes = np.linalg.solve(moments[r:, r:], moments[r:, :r])
    return slopes.reshape(order, r, r).mT, moments[:r, :r] - moments[:r, r:] @ slopes


def first_parameters(panel: Panel, space: Space) -> Parameters:
    factors, is_quarterly = _first_factors(panel, space), space.is_quarterly
    loadings, errors = _regressions(panel, space, factors)
    if is_quarterly.any():
        padded = np.pad(factors, [(LEAD, 0), (0, 0)])
        growth = np.lib.stride_tricks.sliding_window_view(padded, len(QUARTER), axis=0) @ QUARTER
        of_quarters = _regressions(panel, space, growth)
        loadings[is_quarterly] = of_quarters[0][is_quarterly]
        errors[:, is_quarterly] = of_quarters[1][:, is_quarterly] / np.linalg.norm(QUARTER)
    squares = np.einsum("ti,ti->i", errors, errors) + _LEAST_SHARE
    rho = np.einsum("ti,ti->i", errors[1:], errors[:-1]) / squares * space.form.has_autoregression
    variances = np.maximum(squares / panel.is_seen.sum(axis=0), _LEAST_SHARE) * (1 - rho**2)
    return Parameters(loadings, *_yule_walker(factors, space), rho, variances)

"""A factor model's parameters: as matrices, as a vector without bounds, and in normal form."""

from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.matrices import outer
from dlmcov._base.types import Array, Integers
from dlmcov._matrices import stationary_cov
from dlmcov.models.factors import QUARTER, FactorForm, companion
from dlmcov.models.free import ALMOST_ONE

LEAST_VARIANCE = 1e-6  # of an error's shocks, as a share of its series' variance


class Parameters(NamedTuple):
    """The fields are a form's `settings`, but for the means. A gradient has the same shapes."""

    loadings: Array
    coefficients: Array  # (order, r, r)
    evolution_cov: Array
    error_coefficients: Array
    error_variances: Array

    def factor_cov(self, n_lags: int) -> Array:
        """The stationary covariance of the factors in so many months, at least the VAR's order."""
        r = len(self.evolution_cov)
        noise = np.zeros((n_lags * r, n_lags * r))
        noise[:r, :r] = self.evolution_cov
        return stationary_cov(companion(self.coefficients, n_lags), noise)


class Space:
    """A point has the free loadings, the VAR's coefficients and Cholesky factor, and the errors'.

    An error has the coefficient tanh x, and the variance `LEAST_VARIANCE` + x².
    """

    def __init__(self, form: FactorForm) -> None:
        self.form, self.loads, self.is_quarterly = form, form.loads, form.is_quarterly
        self.same_block = (self.loads[:, :, None] == self.loads[:, None]).all(axis=0)
        self.is_free = (
            self.loads,
            np.tile(self.same_block, (form.order, 1, 1)),
            np.tril(self.same_block),
            np.full(form.n_series, form.has_autoregression),
            np.ones(form.n_series, bool),
        )
        self._flat = np.concatenate([flags.ravel() for flags in self.is_free])
        self._edges = np.cumsum([0, *(flags.size for flags in self.is_free)]).tolist()
        self.size = int(self._flat.sum())

    def split(self, point: Array) -> list[Array]:
        """The arrays of a point, with zeros for what is not free."""
        whole, edges = np.zeros(len(self._flat)), self._edges
        whole[self._flat] = point
        return [whole[edges[k] : edges[k + 1]].reshape(x.shape) for k, x in enumerate(self.is_free)]

    def join(self, *arrays: Any) -> Array:
        return np.concatenate([array.ravel() for array in arrays])[self._flat]

    def parameters_at(self, point: Array) -> Parameters:
        loadings, coefficients, root, angles, deviations = self.split(point)
        errors = ALMOST_ONE * np.tanh(angles), LEAST_VARIANCE + deviations**2
        return Parameters(loadings, coefficients, root @ root.T, *errors)

    def point_of(self, given: Parameters) -> Array:
        angles = np.arctanh((given.error_coefficients / ALMOST_ONE).clip(1e-16 - 1, 1 - 1e-16))
        deviations = np.sqrt((given.error_variances - LEAST_VARIANCE).clip(0))
        return self.join(*given[:2], np.linalg.cholesky(given.evolution_cov), angles, deviations)

    @property
    def blocks(self) -> list[Integers]:
        return [np.flatnonzero(row) for row in np.unique(self.same_block, axis=0)]

    def normal_form(self, given: Parameters, like: Array | None = None) -> Parameters:
        """The same model with Var f = I, and within a block Λ'Λ diagonal and falling.

        Each factor's loadings have a positive sum, or else agree in sign with those ``like``.
        """
        r = self.form.n_factors
        cov, mixing = given.factor_cov(self.form.order)[:r, :r], np.zeros((r, r))
        for block in self.blocks:
            root = np.linalg.cholesky(cov[block[:, None], block])
            scaled = given.loadings[:, block] @ root
            mixing[block[:, None], block] = root @ np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1]
        sums = (given.loadings @ mixing * (1 if like is None else like)).sum(axis=0)
        mixing *= np.where(sums < 0, -1, 1)
        inverse = np.linalg.inv(mixing) * self.same_block
        noise = inverse @ given.evolution_cov @ inverse.T
        dynamics = inverse @ given.coefficients @ mixing, (noise + noise.T) / 2
        return Parameters(given.loadings @ mixing, *dynamics, *given[3:])

    def variances(self, given: Parameters) -> tuple[Array, Array]:
        """Each series' stationary variance from the factors, and from its own error."""
        r, span = self.form.n_factors, len(QUARTER)
        cov = given.factor_cov(max(span, self.form.order))[: span * r, : span * r]
        weights = np.where(self.is_quarterly[:, None], QUARTER, np.eye(span)[0])
        design = (weights[:, :, None] * given.loadings[:, None]).reshape(len(weights), -1)
        rho, lags = given.error_coefficients, np.abs(np.subtract.outer(range(span), range(span)))
        sums = (outer(weights) * rho[:, None, None] ** lags).sum(axis=(1, 2))
        return np.vecdot(design @ cov, design), sums * given.error_variances / (1 - rho**2)

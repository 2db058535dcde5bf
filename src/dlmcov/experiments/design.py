"""`Design`: how the data of one cell of a study are drawn, and the model that is fitted to them."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.checks import as_count, as_floats, as_number, check_covariance, expand_covariance
from dlmcov._base.matrices import read_only
from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array
from dlmcov._matrices import triangular_roots
from dlmcov.data.arrays import check_reach, read_exog, read_obs_scale, unlabel
from dlmcov.data.labels import Labels
from dlmcov.filtering.method import as_dof
from dlmcov.filtering.simulator import Simulator
from dlmcov.filtering.state import State
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import Prior, as_prior, given_fields
from dlmcov.models.system import System
from dlmcov.sampling.simulate import true_state


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """One cell of a simulation study, for `compare`.

    Parameters
    ----------
    model : DLM or MatrixDLM
        What the estimators fit. Unless there is a ``true_model``, the data are drawn from it too.
    obs_cov : float, (p,), (p, p) or (n_steps, p, p) array_like
        The true Σ. If it changes from row to row, estimates are judged against its last row.
    n_steps : int
        The rows of each replication.
    prior : Prior, optional
        For the estimators.
    true_model : DLM or MatrixDLM, optional
        Needed if ``model`` has discounts or `Free` settings, from which nothing can be drawn.
    true_dof : float, optional
        Makes the errors Student-t. Above 2, ``obs_cov`` is still their covariance.
    initial_state, exog, obs_scale
        As for `simulate`. All replications share them, and the estimators know the last two.
    missing : float
        The chance that each value is dropped.

    Examples
    --------
    >>> import dlmcov
    >>> Design(dlmcov.local_level(2, evolution_cov=1), [[2, 3], [3, 5]], 500, missing=0.1)
    <Design of local_level(2, evolution_cov=1): 500 steps, 10% missing>
    """

    model: Model
    obs_cov: Any
    n_steps: int
    _: KW_ONLY
    prior: Prior | None = None
    true_model: Model | None = None
    true_dof: float | None = None
    initial_state: Any = None
    exog: Any = None
    obs_scale: Any = None
    missing: float = 0.0

    def __post_init__(self) -> None:
        system, truth = system_of(self.model, free=True), self._true_system
        if truth.n_series != (p := system.n_series):
            raise ValueError(
                f"true_model has {truth.n_series} series and model has {p}; "
                "give them the same n_series"
            )
        if len({system.n_exog, truth.n_exog} - {0}) > 1:
            raise ValueError(
                "true_model and model share exog; give them the same n_exog, or one none"
            )
        n_steps = as_count(self.n_steps, "n_steps", system.n_lags + 1)
        check_reach(system.sizes, n_steps, "n_steps")
        given_fields(as_prior(self.prior), self.model, 1, Labels())
        if not 0 <= (missing := as_number(self.missing, "missing")) < 1:
            raise ValueError(f"missing must lie in [0, 1), not {self.missing}; use 0.1 for 10%")
        exog = read_exog(system.n_exog or truth.n_exog, self.exog, (1, n_steps))[0]
        start, scale = self.initial_state, self.obs_scale
        arrays = {
            "obs_cov": self._read_obs_cov(n_steps),
            "initial_state": None if start is None else as_floats(start, "initial_state"),
            "exog": None if exog is None else exog[0],
            "obs_scale": None if scale is None else unlabel(scale, "obs_scale", missing=True)[0],
        }
        vars(self).update({name: x if x is None else read_only(x) for name, x in arrays.items()})
        vars(self).update(n_steps=n_steps, missing=missing, true_dof=as_dof(self.true_dof))
        self._start.system.check_errors(self._obs_scale_root)

    def _read_obs_cov(self, n_steps: int) -> Array:
        given = check_covariance(self.obs_cov, "obs_cov")
        covs = expand_covariance(given, self.model.n_series, "obs_cov")
        if len(covs) not in (1, n_steps):
            raise ValueError(
                f"obs_cov has {len(covs)} matrices; pass one, or {n_steps}: one a step"
            )
        if len(covs) > 1 and self._true_system.integrates_obs_cov:
            raise ValueError(
                "a conjugate model has one Σ, which scales its states too; to draw with a Σ that "
                "changes, pass a DLM as true_model"
            )
        return covs if len(covs) > 1 else covs[0]

    def __repr__(self) -> str:
        gaps = f", {100 * self.missing:.3g}% missing" * (self.missing > 0)
        return f"<Design of {self.model!r}: {self.n_steps:,} steps{gaps}>"

    @property
    def truth(self) -> Array:
        """The Σ against which estimates are judged, ``(p, p)``."""
        return self.obs_cov if self.obs_cov.ndim == 2 else self.obs_cov[-1]

    @property
    def _true_system(self) -> System:
        if self.true_model is not None:
            return system_of(self.true_model, "true_model")
        if self.model._unknowns or self.model._system.is_discounted:
            raise ValueError(
                "a model with a discount or Free settings cannot be simulated, because it leaves Ω "
                "or G open; pass a true_model that is built with evolution_cov="
            )
        return self.model._system

    @cached_property
    def _start(self) -> State:
        system = self._true_system
        return true_state(system, self.n_steps, self.truth, self.initial_state, dof=self.true_dof)

    @cached_property
    def _obs_scale_root(self) -> Array | None:
        return read_obs_scale(self.obs_scale, (1, self.n_steps, self.model.n_series))

    @cached_property
    def _changing_roots(self) -> Array | None:
        """Those of the noise S, which under Student-t errors is a share of Σ."""
        if self.obs_cov.ndim == 2:
            return None
        return triangular_roots(self.obs_cov / (1 + self._start["tail"][0]))

    def _exog_for(self, system: System) -> Array | None:
        return self.exog[None] if system.n_exog and self.exog is not None else None

    def _simulator(self, seed: np.random.SeedSequence, cancelled: Cancelled) -> Simulator:
        generator = np.random.Generator(np.random.SFC64(seed))  # NumPy's quickest
        inputs = self._start, self._exog_for(self._start.system), self._obs_scale_root, generator
        return Simulator(*inputs, cancelled=cancelled, changing_roots=self._changing_roots)

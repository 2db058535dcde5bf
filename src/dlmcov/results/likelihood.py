"""What `mle` returns."""

from dataclasses import dataclass, fields, replace
from operator import index as as_index
from typing import Any

import numpy as np

from dlmcov._base.types import Array
from dlmcov.models.dlm import Model
from dlmcov.results.reports.summary import covariance_tables
from dlmcov.results.reports.tables import Report, Table
from dlmcov.results.uncertainty import CovarianceEstimate


@dataclass(frozen=True, eq=False, repr=False)
class MLEResult(CovarianceEstimate):
    """A maximum likelihood fit; a batch axis comes first where there is one.

    Attributes
    ----------
    obs_cov, obs_corr, obs_cov_se, obs_corr_se : (p, p) ndarray
        Standard errors come from the observed information. At a singular estimate they treat
        the rank as known, and are too small in that direction.
    evolution_cov, evolution_cov_se : (d, d) ndarray or None
        If Ω was estimated.
    loglik : float
    converged : bool
        Whether the Hessian confirms a local maximum, with less than 1e-8 left to gain.
    model : DLM
        With the estimated Ω, ready to filter. A batch has one for each series, in ``found[i]``; its
        own is the model that was passed.
    """

    _obs_cov: Array
    _obs_sampling_cov: Array
    evolution_cov: Array | None
    evolution_cov_se: Array | None
    loglik: Any
    converged: Any
    model: Model
    names: list[Any]

    @property
    def obs_cov(self) -> Array:
        return self._obs_cov

    def _sampling_cov(self) -> Array:
        return self._obs_sampling_cov

    def __getitem__(self, member: int) -> "MLEResult":
        if self.obs_cov.ndim == 2:
            raise TypeError("this result is for one series; only a batch can be indexed")
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        own = {k: v[as_index(member)] for k, v in values.items() if isinstance(v, np.ndarray)}
        own |= {"loglik": float(own["loglik"]), "converged": bool(own["converged"])}
        if self.evolution_cov is not None:
            own["model"] = self.model._with_evolution(own["evolution_cov"])
        return replace(self, **own)

    def __repr__(self) -> str:
        return f"<MLEResult of {self.model!r}: {np.mean(self.converged):.0%} converged>"

    def summary(self) -> Report:
        """The estimates and their standard errors, for one series."""
        if self.obs_cov.ndim > 2:
            raise ValueError("summary() is for one series, not a batch; choose one with found[i]")
        outcome = "converged" if self.converged else "NOT converged"
        heading = f"Maximum likelihood for {self.model!r}: {self.loglik:.8g}, {outcome}"
        cov, corr = covariance_tables(self.names, self.obs_cov, self.obs_corr)
        errors = Table.of("Its standard errors", self.names, self.names, self.obs_cov_se)
        return Report.of([heading, cov, errors, corr, self._evolution_table()])

    def _evolution_table(self) -> Table | None:
        if self.evolution_cov is None or self.evolution_cov_se is None:
            return None
        rows, columns = np.nonzero(np.triu(self.evolution_cov))
        labels = [
            f"state {i}" if i == j else f"states {i}, {j}"
            for i, j in zip(rows, columns, strict=True)
        ]
        values = np.stack([self.evolution_cov, self.evolution_cov_se], axis=-1)[rows, columns]
        return Table.of("Evolution covariance", labels, ["estimate", "s.e."], values)

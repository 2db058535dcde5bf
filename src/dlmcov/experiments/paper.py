"""The simulation designs of Triantafyllopoulos (2006), run again beside its figures."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np

from dlmcov._base.matrices import correlation
from dlmcov._base.reports import Table
from dlmcov._base.types import Array, Seed
from dlmcov.experiments.compare import compare
from dlmcov.experiments.design import Design
from dlmcov.experiments.study import StudyResult, study
from dlmcov.filtering.filter import filter
from dlmcov.models.dlm import DLM
from dlmcov.models.prior import Prior
from dlmcov.sampling.gibbs import gibbs
from dlmcov.sampling.simulate import simulate

N_STEPS = 500
_LENGTHS = range(100, N_STEPS + 1, 50)  # of the series in Tables 3 and 4
# The paper does not state its trend and seasonal models; these reproduce its tables.
_TRANSITIONS = {"LL": [[1, 0], [0, 1]], "LT": [[1, 1], [0, 1]], "SE": [[0, 1], [-1, 0]]}
_OBS_COVS = {1: [[2, 3], [3, 5]], 2: [[100, 85], [85, 80]], 3: [[1, 7], [7, 50]]}
_PRIOR_OBS_COVS = {1: 1, 2: 150, 3: [3, 40]}
ENTRIES = ("s11", "s12", "s22", "rho")
MOMENTS = ("time_mean", "t100", "t500")


@dataclass(frozen=True, eq=False)
class PaperDesign:
    kind: str
    sigma: int
    model: DLM
    obs_cov: Array
    prior: Prior

    def __str__(self) -> str:
        return f"{self.kind} {self.sigma}"

    def design(self, n_steps: int = N_STEPS) -> Design:
        return Design(self.model, self.obs_cov, n_steps, prior=self.prior)

    def study(self, replications: int, rng: Seed, estimator: str = "spectral") -> StudyResult:
        prior = Prior(0, 1000, self.obs_cov) if estimator == "known" else self.prior
        options: dict[str, Any] = {"replications": replications, "estimator": estimator, "rng": rng}
        return study(self.model, self.obs_cov, prior, n_steps=N_STEPS, **options)

    def _published(self, table: int) -> list[dict[str, str]]:
        text = (files("dlmcov.datasets") / f"paper_table{table}.csv").read_text()
        key = (self.kind, str(self.sigma))
        return [r for r in csv.DictReader(text.splitlines()) if (r["model"], r["sigma"]) == key]

    def published_estimates(self) -> Array:
        """Table 1, with a row for each of `ENTRIES` and a column for each of `MOMENTS`."""
        return np.array([[float(row[moment]) for moment in MOMENTS] for row in self._published(1)])

    def published_msse(self) -> Array:
        """Table 2: both series with Σ estimated, then both with Σ known."""
        return np.array([float(value) for value in list(self._published(2)[0].values())[2:]])


def designs() -> Iterator[PaperDesign]:
    for kind, transition in _TRANSITIONS.items():
        for sigma, obs_cov in _OBS_COVS.items():
            model = DLM(np.eye(2), transition, evolution_cov=1)
            prior = Prior(0, 1000, _PRIOR_OBS_COVS[sigma])
            yield PaperDesign(kind, sigma, model, np.array(obs_cov, dtype=float), prior)


def _entries(covs: Array) -> Array:
    """The `ENTRIES` of a matrix or of a stack, along the first axis."""
    return np.array(
        [covs[..., 0, 0], covs[..., 0, 1], covs[..., 1, 1], correlation(covs)[..., 0, 1]]
    )


def table_estimates(found: StudyResult) -> Array:
    """Estimates laid out like `PaperDesign.published_estimates`; ρ is that of the mean matrix."""
    path = found.mean_obs_cov
    return np.transpose([_entries(cov) for cov in (path.mean(axis=0), path[99], path[499])])


def _side_by_side(first: Array, second: Array) -> Array:
    return np.stack([first, second], axis=-1).reshape(*np.shape(first)[:-1], -1)


def convergence_tables(replications: int, seed: int) -> list[Table]:
    """Tables 1 and 2."""
    generator = np.random.default_rng(seed)
    labels, estimates, scores = [], [], []
    for design in designs():
        found = design.study(replications, generator)
        known = design.study(replications, generator, "known")
        labels.append(str(design))
        estimates.append(_side_by_side(design.published_estimates(), table_estimates(found)))
        scores.append(_side_by_side(design.published_msse(), np.r_[found.msse, known.msse]))
    gap = max(np.abs(e[:3, 1::2] / e[:3, ::2] - 1).max() for e in estimates)
    msse_gap = max(np.abs(s[1::2] - s[::2]).max() for s in scores)
    return [
        Table.of(
            f"Table 1: the mean estimate over {replications:,} series "
            f"(largest gap in a covariance: {gap:.1%})",
            [f"{label} {entry}" for label in labels for entry in ENTRIES],
            [c for moment in ("mean", "t=100", "t=500") for c in (f"paper {moment}", "ours")],
            np.vstack(estimates),
            ".3f",
        ),
        Table.of(
            f"Table 2: MSSE (largest gap: {msse_gap:.3f})",
            labels,
            [c for kind in ("estimated", "known") for i in "12" for c in (f"{kind} {i}", "ours")],
            scores,
            ".3f",
        ),
    ]


def _by_length(title: str, names: tuple[str, ...], values: Any, style: str = ".2f") -> Table:
    columns = [c for name in names for c in (f"{name} Gibbs", "Alg. 1")]
    return Table.of(title, [f"N={n}" for n in _LENGTHS], columns, values, style)


def gibbs_tables(seed: int, draws: int = 5000) -> list[Table]:
    """The design of Tables 3 and 4. The paper's own series was not published."""
    design, generator = next(designs()), np.random.default_rng(seed)
    y = simulate(design.model, N_STEPS, design.obs_cov, rng=generator).y
    estimates, errors = [], []
    for n in _LENGTHS:
        exact = gibbs(design.model, y[:n], design.prior, draws=draws, rng=generator).obs_cov_mean
        known = filter(design.model, y[:n], Prior(0, 1000, exact), estimator="known")
        fit = filter(design.model, y[:n], design.prior)
        estimates.append(_side_by_side(_entries(exact), _entries(fit.obs_cov)))
        scores = [np.r_[f.paths.error[-1], f.metrics().rmse ** 2] for f in (known, fit)]
        errors.append(_side_by_side(*scores))
    return [
        _by_length(
            "Table 3: one new series, with true values 2, 3, 5 and 0.95", ENTRIES, estimates
        ),
        _by_length(
            "Table 4: its last and mean squared errors", ("e1", "e2", "MSE1", "MSE2"), errors
        ),
    ]


def replicated_table(replications: int, seed: int) -> Table:
    """Table 3 as means over many series, which one series is too little to show."""
    found = compare(
        next(designs()).design,
        grid={"n_steps": _LENGTHS},
        estimators={"gibbs": {"estimator": "gibbs", "chains": 1}, "spectral": "spectral"},
        losses={x: lambda covs, _, k=k: _entries(covs)[k] for k, x in enumerate(ENTRIES)},
        replications=replications,
        rng=seed,
    )
    title = f"Table 3 again: the means over {replications:,} series of each length"
    return _by_length(title, ENTRIES, _side_by_side(found.mean[:, 0], found.mean[:, 1]), ".3f")

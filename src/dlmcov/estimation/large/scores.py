"""One series' log-likelihood in its free covariances, with their scores and informations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Integers
from dlmcov._likelihood import score_series, score_tape_size
from dlmcov._matrices import stationary_cov, triangular_roots
from dlmcov.estimation.parameters import ParameterSpace
from dlmcov.filtering.conditional import Conditional
from dlmcov.filtering.state import State


class Part(NamedTuple):
    """Free blocks of one size, as a stack: a full covariance, or one variance for each series."""

    name: str  # of the covariance that they belong to
    rows: Integers  # (blocks, size): there
    places: Integers  # (copies, blocks, size): in Σ or in Ω

    @property
    def is_noise(self) -> bool:
        return self.name == "obs_cov"

    @property
    def own_entries(self) -> tuple[Integers, Integers]:
        return self.rows[..., :, None], self.rows[..., None, :]

    @property
    def entries(self) -> tuple[Integers, Integers]:
        return self.places[..., :, None], self.places[..., None, :]


def parts_of(space: ParameterSpace) -> list[Part]:
    parts = []
    for cov in space.covariances:
        blocks = np.array(cov.blocks)
        is_variances = blocks.shape[1] == 1
        length = 1 if not is_variances else len(blocks) if len(blocks) % space.p else space.p
        groups = blocks.reshape(-1, length, blocks.shape[1])
        parts += [Part(cov.name, rows, cov.targets[:, rows]) for rows in groups]
    return parts


class Scored(NamedTuple):
    """The lists have a stack for each part. The sums are those of ``smoothers/disturbance.pxd``."""

    loglik: float  # -inf where the filter fails
    scores: list[Array]  # twice the gradients
    informations: list[Array]  # Σ D or Σ N̄
    counts: Array  # (p, p): the rows in which both series have a value
    lag_factor: float  # 1 + 2 Σ ρ_k²
    state: State  # It tells the cause of a failure.


class ScorePass:
    """``is_stationary`` says that the stationary states' prior follows Ω."""

    def __init__(
        self, series: Conditional, space: ParameterSpace, is_stationary: bool, cancelled: Cancelled
    ) -> None:
        self.series, self.space, self.parts = series, space, parts_of(space)
        self.cancelled, system = cancelled, series.start.system
        self.stationary = system.stationary[: None if is_stationary and space.evolutions else 0]
        self.fixed = space.fixed_part(np.asarray(system.evolution)) if space.evolutions else None
        self.n_rows = series.data.y.shape[1]
        system.check_errors(series.data.obs_scale_root)
        size = score_tape_size(series.start.kernel(), self.n_rows)
        check_memory(size, "the likelihood's gradient", 'use filter with estimator="scoring"')
        self.tape = np.empty(size)

    def stacks(self, matrices: dict[str, Array]) -> list[Array]:
        """Return each part, from the covariances by name."""
        return [matrices[part.name][*part.own_entries] for part in self.parts]

    def at_entries(self, entries: Array) -> Scored:
        matrices = {name: stack[0] for name, stack in self.space.matrices(entries[None]).items()}
        return self(self.stacks(matrices))

    def _start(self, covs: list[Array]) -> State:
        state = self.series.start.copy()
        obs_cov = state["obs_cov"].reshape(self.space.p, -1)
        obs_cov[:], evolution = 0, np.array(self.fixed)
        for part, stack in zip(self.parts, covs, strict=True):
            (obs_cov if part.is_noise else evolution)[..., *part.entries] = stack
        if self.fixed is not None:
            roots = triangular_roots(evolution)
            state.system = replace(state.system, evolution=evolution, evolution_root=roots)
        if len(self.stationary):
            state["cov"][:] = state.system.with_stationary(state.cov).ravel()
        return state

    def __call__(self, covs: list[Array]) -> Scored:
        state, p, d = self._start(covs), self.space.p, self.space.d
        of_series, of_states = np.zeros((3, p, p)), np.zeros((3, d, d))
        sums = of_series, None if self.fixed is None else of_states, (lags := np.zeros(2))
        rows = self.series.data[:3]
        score_series(state.kernel(), state.records[0], *rows, self.tape, *sums, self.cancelled)
        if len(self.stationary) and state.system.transition is not None:
            # Ω's score gains the Λ of Λ = G'Λ G + P̄.
            block = np.ix_(self.stationary, self.stationary)
            moves = np.ascontiguousarray(state.system.transition[0][block].T)
            of_states[0][block] += stationary_cov(moves, of_states[2][block])
        stacks = [
            (of_series if part.is_noise else of_states)[:2, *part.entries].sum(axis=1)
            for part in self.parts
        ]
        loglik = -np.inf if state["status"].any() else state["loglik"].item()
        scores, informations = [each[0] for each in stacks], [each[1] for each in stacks]
        return Scored(
            loglik, scores, informations, of_series[2], 1 + 2 * lags[0] / max(lags[1], 1), state
        )


def joined(stacks: list[Array]) -> Array:
    return np.concatenate([stack.ravel() for stack in stacks])


def upper_entries(stacks: list[Array]) -> Array:
    """Return the parts' entries in the order of the parameters."""
    return joined([stack[:, *np.triu_indices(stack.shape[1])] for stack in stacks])


class Point(NamedTuple):
    """A square factor A of each part X = A A'."""

    factors: list[Array]
    scored: Scored

    @classmethod
    def at(cls, score: ScorePass, factors: list[Array]) -> "Point":
        return cls(factors, score([factor @ factor.mT for factor in factors]))

    @property
    def covs(self) -> list[Array]:
        return [factor @ factor.mT for factor in self.factors]

    @property
    def gradient(self) -> Array:
        return joined([s @ a for s, a in zip(self.scored.scores, self.factors, strict=True)])

    def split(self, vector: Array) -> list[Array]:
        pieces = np.split(vector, np.cumsum([factor.size for factor in self.factors])[:-1])
        return [piece.reshape(a.shape) for piece, a in zip(pieces, self.factors, strict=True)]

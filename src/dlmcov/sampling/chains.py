"""Running Gibbs chains in groups that share the lanes, into the arrays of their result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Integers
from dlmcov._kernels import Sampler
from dlmcov.estimation.parameters import Covariance
from dlmcov.filtering.conditional import Conditional, chains_together
from dlmcov.filtering.failures import describe_failure
from dlmcov.filtering.running import GROUP
from dlmcov.models.prior import FullPrior
from dlmcov.sampling.posterior import GibbsResult
from dlmcov.sampling.targets import Failures, Target

_CALL_NANOSECONDS = 2e7  # of sweeps between two reports to the progress bar


class Group(NamedTuple):
    """Chains that run together. They are numbered through the batch, a member after another."""

    target: Target
    first: int
    stop: int


@dataclass(frozen=True, eq=False)
class Run:
    """The settings and the output arrays that all chains share."""

    prior: FullPrior
    starts: Array  # (B or 1, p, p)
    disperse: bool
    burn: int
    thin: int
    free: list[Covariance]
    evolution_weight: float
    entropy: tuple[int, ...]
    failures: Failures
    result: GibbsResult  # It has a batch axis, and the chains fill in its arrays.

    def _uses_lanes(self, series: Conditional) -> bool:
        return self.failures.is_batch and series.start.kernel().fits_lanes

    def groups(self, target: Target) -> Iterator[Group]:
        """They do not depend on the threads."""
        n_chains, series = self.result.obs_cov.shape[1], target.series
        if self._uses_lanes(series):
            step = GROUP
        else:
            step = 1 if series.needs_roots() else chains_together(series.start.system, n_chains)
        breaks = np.flatnonzero(np.diff(target.members) > 1) + 1
        for members in np.split(target.members, breaks):
            stop = int(members[-1] + 1) * n_chains
            for first in range(members[0] * n_chains, stop, step):
                yield Group(target, first, min(first + step, stop))

    def _generator(self, member: int, chain: int) -> np.random.Generator:
        key = (member, chain) if self.failures.is_batch else (chain,)
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=key))

    def _sample_evolution(self, sampler: Sampler, evolutions: Array) -> None:
        blocks = [cov.targets[:, block] for cov in self.free for block in cov.blocks]
        d, weight = evolutions.shape[-1], self.evolution_weight
        groups, copies = np.full(d, -1), np.ones((d, 1))
        for group, states in enumerate(blocks):
            groups[states], copies[states] = group, len(states)
        guesses = evolutions[..., 0, :, :] * (groups[:, None] == groups)
        scales = (weight * guesses / copies).reshape(-1, d)
        sizes = np.array([states.shape[1] for states in blocks], np.int64)
        sampler.sample_evolution(guesses.reshape(-1, d), scales, weight, groups, sizes)

    def _sampler(
        self, series: Conditional, members: Integers, starts: Array, cancelled: Cancelled
    ) -> Sampler:
        sampler, prior = series.sampler(len(members)), self.prior.of(members)
        scales = prior.weight * np.ascontiguousarray(prior.obs_cov)
        sampler.begin(starts, scales.reshape(-1, starts.shape[-1]), prior.weight, cancelled)
        if self._uses_lanes(series):
            sampler.use_lanes()
        if self.free and (evolutions := series.start.system.evolution) is not None:
            self._sample_evolution(sampler, evolutions)
        return sampler

    def advance(self, cancelled: Cancelled, group: Group, report: Callable[[int], None]) -> None:
        """If a chain fails, those of the other members start again without it."""
        if group.first < group.stop and (failed := self._try(cancelled, group, report)) is not None:
            n_chains = self.result.obs_cov.shape[1]
            self.advance(cancelled, group._replace(stop=failed * n_chains), report)
            self.advance(cancelled, group._replace(first=(failed + 1) * n_chains), report)

    def _try(self, cancelled: Cancelled, group: Group, report: Callable[[int], None]) -> int | None:
        """Return the member of a chain that has failed."""
        out, (target, first, last) = self.result, group
        members, chains = np.divmod(np.arange(first, last), out.obs_cov.shape[1])
        series = target.series
        if len(target.members) > 1:
            series = series.of(np.searchsorted(target.members, members))
        generators = list(map(self._generator, members.tolist(), chains.tolist()))
        # Chains that start apart make R-hat mean something.
        scatter = [generator.uniform(-1, 1) if self.disperse else 0 for generator in generators]
        starts = self.starts[members % len(self.starts)] * np.exp(scatter)[:, None, None]
        sampler = self._sampler(series, members, starts, cancelled)
        bits = [generator.bit_generator for generator in generators]
        cost = series.data.y.shape[1] * (300 + 3 * series.start.system.size**3)
        per_call, draws = max(1, int(_CALL_NANOSECONDS / cost)), out.obs_cov.shape[2]
        kept = out.obs_cov, out._last_states, out.evolution_cov
        outputs = [x.reshape(-1, *x.shape[2:])[first:last] for x in kept if x is not None]
        done = -self.burn
        while done < draws:
            stop = min(done + per_call, draws if done >= 0 else 0)
            if out.states is not None and done >= 0:  # Stop at the next draw that is kept.
                stop = min(stop, done + 1 + -done % self.thin)
            if not sampler.run(bits, stop - done, *outputs * (done >= 0), first=max(done, 0)):
                failed = replace(series.start, records=sampler.records)
                place = int(np.flatnonzero(failed["status"])[0])
                cause = describe_failure(failed, place, out._labels)
                self.failures.add(int(members[place]), f"in chain {chains[place]}, {cause}")
                return int(members[place])
            if out.states is not None and done >= 0 and (stop - 1) % self.thin == 0:
                draw = (stop - 1) // self.thin
                out.states[members, chains, draw, series.first_row :] = sampler.states[:, 1:]
            report(len(bits) * (stop - done))
            done = stop
        return None

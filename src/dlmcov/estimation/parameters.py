"""What is estimated: the free entries of Σ and Ω, then any other numbers, as one vector."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.types import Array, Integers
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import Model
from dlmcov.models.entries import FreeEntries
from dlmcov.models.free import FreeCovariance
from dlmcov.models.free_numbers import FreeNumbers
from dlmcov.models.names import part_names

LARGE_HESSIAN = 300  # parameters, each of which takes a pass


class Covariance(NamedTuple):
    """A named matrix that is free within its blocks."""

    name: str
    targets: Integers  # (copies, size): the states, or the series, that it stands for
    blocks: list[Integers]  # its own rows
    start: Array | None = None
    fixed: Array | float = 0.0  # the entries outside the blocks


class Numbers(NamedTuple):
    name: str
    unknown: FreeNumbers
    part: int
    columns: slice


def free_evolutions(model: Model, option: Any, name: str) -> list[Covariance]:
    """The evolutions that are `Free`; or, by this option, the states with a positive variance."""
    if option not in (False, True, "diagonal"):
        raise ValueError(f'{name} must be False, True or "diagonal", not {option!r}')
    spans, found = state_spans(model._components), []
    for label, (place, unknown) in model._unknowns.items():
        if isinstance(unknown, FreeCovariance):
            targets = spans[place].start + unknown.targets
            found.append(Covariance(label, targets, unknown.blocks, unknown.start, unknown.fixed))
    if not option:
        return found
    evolution = model._system.evolution
    if model._unknowns or evolution is None or len(evolution) > 1:
        raise ValueError(
            f"{name} needs a constant Ω to start from, in a model without Free settings; drop it, "
            "and build the model with evolution_cov=dlmcov.Free()"
        )
    for part, span in zip(part_names(model._components), spans, strict=True):
        if len(free := np.flatnonzero(np.diag(start := evolution[0, span, span]))):
            blocks = list(free[:, None]) if option == "diagonal" else [free]
            targets = np.arange(span.start, span.stop)[None]
            found.append(Covariance(f"{part}.evolution_cov", targets, blocks, start))
    return found


def free_numbers(model: Model, step: float | None = None) -> list[tuple[str, int, FreeNumbers]]:
    """``step`` is the data's usual one, in continuous time."""
    return [
        (name, place, free if step is None else free.for_steps_of(step))
        for name, (place, free) in model._unknowns.items()
        if isinstance(free, FreeNumbers)
    ]


def label_of(name: str, shape: tuple[int, ...], place: tuple[int, ...], rows: Any) -> str:
    """The label of one number of a setting. A covariance has the names of its ``rows``."""
    if np.prod(shape) == 1:
        return name
    if rows is None:
        return f"{name}{list(place)}"
    return f"{name}: {', '.join(str(rows[i]) for i in dict.fromkeys(place))}"


class ParameterSpace:
    """A *variable* is a row of one of the covariances, and an *entry* is a pair within a block.

    ``places`` are where the entries stand, as ``sources``, in Σ and Ω laid end to end.
    """

    def __init__(
        self,
        model: Model,
        noise: Covariance | None,
        evolutions: Sequence[Covariance],
        numbers: Sequence[tuple[str, int, FreeNumbers]],
    ) -> None:
        self.p, self.d, self.noise = model.n_series, model.n_states, noise
        self.covariances = [*([noise] if noise else []), *evolutions]
        self.evolutions, self.blocks, self.variables = evolutions, [], {}
        self.sizes: list[int] = []  # of every block; `blocks` has those with several variables
        entries: list[tuple[int, int]] = []
        places: list[list[int]] = []
        first = 0
        for cov in self.covariances:
            offset, side = (0, self.p) if cov is noise else (self.p**2, self.d)
            targets = cov.targets.tolist()
            for block in cov.blocks:
                rows = block.tolist()
                pairs = [(i, j) for k, i in enumerate(rows) for j in rows[k:]]
                self.sizes.append(len(rows))
                if len(rows) > 1:
                    span = slice(len(entries), len(entries) + len(pairs))
                    self.blocks.append((first + block, span))
                entries += [(first + i, first + j) for i, j in pairs]
                places += [
                    [offset + t[a] * side + t[b] for t in targets for a, b in {(i, j), (j, i)}]
                    for i, j in pairs
                ]
            self.variables[cov.name] = slice(first, first := first + len(targets[0]))
        self.n_variables, self.n_entries, self.size = first, len(entries), len(entries)
        self.rows, self.columns = np.array(entries, np.int64).reshape(-1, 2).T
        self.places = np.array([place for copies in places for place in copies], np.int64)
        self.sources = np.repeat(np.arange(len(places)), [len(copies) for copies in places])
        self.numbers = []
        for name, part, unknown in numbers:
            columns = slice(self.size, self.size + unknown.size)
            self.numbers.append(Numbers(name, unknown, part, columns))
            self.size = columns.stop

    @property
    def has_free_noise(self) -> bool:
        """Whether Σ is neither zero nor integrated out."""
        return bool(self.noise and self.noise.blocks)

    @property
    def has_free_entries(self) -> bool:
        return any(isinstance(setting.unknown, FreeEntries) for setting in self.numbers)

    @property
    def is_large_noise(self) -> bool:
        """Whether it is a full Σ alone, with too many entries to take a Hessian of."""
        is_alone = self.has_free_noise and self.sizes == [self.p]
        return is_alone and self.n_entries == self.size > LARGE_HESSIAN

    def fixed_part(self, evolution: Array) -> Array:
        fixed = np.array(evolution)
        for free in self.evolutions:
            fixed[:, free.targets[:, np.hstack(free.blocks)].ravel()] = 0
        return fixed

    def scatter(self, entries: Array) -> Array:
        """Σ and the free part of Ω, end to end."""
        flat = np.zeros((len(entries), self.p**2 + self.d**2))
        flat[:, self.places] = entries[:, self.sources]
        return flat

    def collect(self, bars: Array) -> Array:
        """The gradient in the entries, from those in Σ and Ω."""
        return np.bincount(self.sources, bars[self.places]).astype(float)

    def matrices(self, entries: Array) -> dict[str, Array]:
        found = {}
        for name, span in self.variables.items():
            inside = (span.start <= self.rows) & (self.rows < span.stop)
            i, j = self.rows[inside] - span.start, self.columns[inside] - span.start
            found[name] = np.zeros((len(entries), *[span.stop - span.start] * 2))
            found[name][:, i, j] = found[name][:, j, i] = entries[:, inside]
        return found

    def named(self, values: Array, has_fixed: bool = True) -> dict[str, Array]:
        """Turn a value for each parameter, ``(n, size)``, into a stack for each setting.

        The entries that are not free are the model's, or else zero. A Σ of zero is no setting.
        """
        matrices = self.matrices(values[:, : self.n_entries])
        return {
            cov.name: matrices[cov.name] + has_fixed * cov.fixed
            for cov in self.covariances
            if cov.blocks
        } | {
            setting.name: setting.unknown.whole(values[:, setting.columns], has_fixed)
            for setting in self.numbers
        }

    def obs_covs_of(self, settings: dict[str, Array]) -> Array | None:
        """Return the stack of Σ that goes with these `named` ones; None if it is integrated out."""
        if self.noise and not self.noise.blocks:
            return np.zeros((len(next(iter(settings.values()))), self.p, self.p))
        return settings.get("obs_cov")

    def labels(self, row_names: dict[str, list[Any]]) -> list[str]:
        """A label for each parameter."""
        pairs = list(zip(self.rows.tolist(), self.columns.tolist(), strict=True))
        return [
            label_of(
                name, (span.stop - span.start,), (i - span.start, j - span.start), row_names[name]
            )
            for name, span in self.variables.items()
            for i, j in pairs
            if span.start <= i < span.stop
        ] + [
            label_of(setting.name, setting.unknown.whole_shape, place, None)
            for setting in self.numbers
            for place in setting.unknown.places
        ]

    def numbers_at(self, points: Array) -> dict[str, Array]:
        return {
            name: unknown.whole(unknown.values(points[:, columns]))
            for name, unknown, _, columns in self.numbers
        }

    def with_numbers(self, unknowns: Sequence[FreeNumbers]) -> "ParameterSpace":
        """The same parameters, with another form for each of the `numbers`."""
        other, pairs = copy(self), zip(self.numbers, unknowns, strict=True)
        other.numbers = [setting._replace(unknown=unknown) for setting, unknown in pairs]
        return other

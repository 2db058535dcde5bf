"""The members of a batched stream, which keep their numbers as others come and go."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.types import Array, Integers
from dlmcov.data.labels import is_counting, is_instance


def is_one_member(which: Any) -> bool:
    return isinstance(which, int | np.integer)


class Roster(NamedTuple):
    numbers: Integers  # rising, in the order of the batch axis
    n_issued: int  # No number is given twice.

    @classmethod
    def first(cls, size: int) -> Self:
        return cls(np.arange(size), size)

    @classmethod
    def read(cls, entry: dict[str, Any], numbers: Array) -> Self:
        """Check one from a file."""
        n_issued = as_count(entry["n_issued"], "n_issued")
        ends = np.r_[-1, numbers, min(n_issued, 2**53)]
        if not (len(numbers) and (np.diff(ends) > 0).all() and (numbers % 1 == 0).all()):
            raise ValueError("the members are impossible")
        return cls(numbers.astype(np.int64), n_issued)

    def places(self, which: Any, name: str = "which") -> Integers:
        """Return where on the batch axis some members stand. Flags have one for each member."""
        chosen = np.asarray(sorted(which) if isinstance(which, set | frozenset) else which)
        if chosen.dtype == bool and chosen.shape == self.numbers.shape:
            labels = which.index if is_instance(which, "pandas", "Series") else None
            if labels is None or is_counting(labels):
                return np.flatnonzero(chosen)
            return self.places(labels, f"the index of {name}")[chosen]
        if chosen.ndim > 1 or (chosen.size and chosen.dtype.kind not in "iu"):
            raise TypeError(
                f"{name} must have the numbers of some members, or a flag for each of the "
                f"{len(self.numbers)}, not an array of {chosen.dtype} with shape {chosen.shape}"
            )
        chosen = chosen.astype(np.int64).reshape(-1)
        places = chosen if self.n_issued == len(self.numbers) else self.numbers.searchsorted(chosen)
        places = np.minimum(np.maximum(places, 0), len(self.numbers) - 1)
        if len(unknown := chosen[self.numbers[places] != chosen]):
            cause = "was dropped" if 0 <= unknown[0] < self.n_issued else "is no member"
            raise ValueError(f"{name} has {unknown[0]}, which {cause}; see the stream's members")
        if len(places) > 1 and (counts := np.bincount(places)).max() > 1:
            raise ValueError(
                f"{name} has member {self.numbers[counts.argmax()]} twice; name each once, and "
                "pass its rows as a block"
            )
        return places

    def place(self, member: Any) -> int:
        """A negative number counts from the end."""
        if (member := operator.index(member)) < 0:
            return range(len(self.numbers))[member]
        if member not in self.numbers:
            raise IndexError(f"the stream has no member {member}; see its members")
        return int(self.numbers.searchsorted(member))

    def with_more(self, count: int) -> "Roster":
        new = self.n_issued + np.arange(count)
        return Roster(np.concatenate([self.numbers, new]), self.n_issued + count)

    def without(self, which: Any) -> tuple["Roster", Integers]:
        """Also return the places of those that are left."""
        left = np.delete(np.arange(len(self.numbers)), self.places(which))
        if not len(left):
            raise ValueError("a stream needs a member; add the new ones before dropping the last")
        return Roster(self.numbers[left], self.n_issued), left

    def choose(self, which: Any, rows: Any) -> Integers | None:
        """Return the places that these rows are for, or None for all in their order.

        The index of a frame names the members, unless it only counts the rows.
        """
        places = None if which is None else self.places(which)
        index = rows.index if is_instance(rows, "pandas", "DataFrame", "Series") else None
        if is_one_member(which) or index is None or is_counting(index):
            return places
        if index.dtype.kind not in "iu":
            raise ValueError(
                f"the index of rows begins with {index[0]!r}, but a batch has a row for each "
                "member; index them by the members' numbers, or pass an array"
            )
        named = self.places(index, "the index of rows")
        if places is not None and not np.array_equal(places, named):
            raise ValueError("which and the index of rows name different members; leave which out")
        return named


class Batched(ABC):
    """What the batched streams of `filter` and of `auto` offer alike."""

    _batch = True

    @property
    @abstractmethod
    def _roster(self) -> Roster: ...

    @property
    def members(self) -> Integers:
        """The members' numbers, in the order of every batch axis. They count from 0 at first."""
        return self._roster.numbers.copy()

    def __len__(self) -> int:
        return len(self._roster.numbers)

    @abstractmethod
    def __getitem__(self, member: int) -> Any: ...

    def __iter__(self) -> Iterator[Any]:
        return (self[member] for member in self.members.tolist())

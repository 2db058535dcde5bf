"""What `compare` returns: the losses, and their means with Monte Carlo errors."""

from __future__ import annotations

import operator
import sys
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.blas import ANY_SIZE, serial_blas
from dlmcov._base.caching import cached_property
from dlmcov._base.checks import check_choice
from dlmcov._base.errors import require
from dlmcov._base.limits import check_memory
from dlmcov._base.reports import Report, Table, one_line
from dlmcov._base.types import Array, Integers
from dlmcov.experiments.cells import Cell, cell_text, key_of
from dlmcov.experiments.tasks import Scores

# For the places of a cell, an estimator and a loss: each replication's message, or None.
Messages = dict[tuple[int, int, int], np.ndarray]


class Statistics(NamedTuple):
    """Each is ``(cells, estimators, losses)``."""

    mean: Array
    se: Array
    median: Array


@np.errstate(all="ignore")
def _ratio_statistics(losses: Array, base: Array) -> tuple[float, float, float]:
    """Return the ratio r of two means, its standard error, and the ratio of the medians.

    By the delta method, r has the error of the mean of ``losses - r base``, over the mean of
    ``base``. With a base of ones, these are the statistics of the losses themselves.
    """
    if not (is_paired := ~(np.isnan(losses) | np.isnan(base))).all():
        losses, base = losses[is_paired], base[is_paired]
    if not (n := len(losses)):
        return np.nan, np.nan, np.nan
    ratio = losses.mean() / base.mean()
    error = (losses - ratio * base).std() / np.sqrt(n - 1) / abs(base.mean())
    return ratio, error, np.median(losses) / np.median(base)


def _with_error(mean: float, error: float) -> str:
    """The error has two digits, and the mean as many places."""
    if not 0 < error < np.inf:
        return "-" if np.isnan(mean) else f"{mean:.4g}"
    places = 1 - int(np.floor(np.log10(error)))
    if not -5 < places < 8:
        return f"{mean:.4g} ({error:.2g})"
    return f"{mean:.{max(places, 0)}f} ({error:.{max(places, 0)}f})"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of a simulation study. Its arrays start with the axes (cells, estimators, losses).

    Attributes
    ----------
    cells : list of dict
        The values of each cell.
    estimators, losses : list of str
    values : (cells, estimators, losses, replications) ndarray
        Each replication's loss; NaN where the estimator or the loss has failed.
    mean, se, median : (cells, estimators, losses) ndarray
        Over the replications that have not failed. ``se`` is the Monte Carlo standard error of the
        mean. One infinite loss makes the mean infinite, and leaves it no error.
    failures, warnings, infinite : (cells, estimators, losses) ndarray
        How many replications failed, raised a warning, and had an infinite loss.
    seconds : (cells, estimators) ndarray
        The time that the estimator took for all the replications, on one thread.
    """

    estimators: list[str]
    losses: list[str]
    values: Array
    seconds: Array
    _cells: list[Cell]
    _errors: Messages
    _warnings: Messages

    @classmethod
    def _empty(
        cls, cells: list[Cell], estimators: list[str], losses: list[str], replications: int
    ) -> Comparison:
        values = np.full((len(cells), len(estimators), len(losses), replications), np.nan)
        return cls(estimators, losses, values, np.zeros(values.shape[:2]), cells, {}, {})

    def _add(self, scores: Scores) -> None:
        place = scores.cell, scores.estimator
        self.values[place][:, scores.replications] = scores.values
        self.seconds[place] += scores.seconds
        for messages, new in ((self._errors, scores.errors), (self._warnings, scores.warnings)):
            for (loss, replication), text in new.items():
                if (key := (*place, loss)) not in messages:
                    messages[key] = np.full(self.replications, None)
                messages[key][replication] = sys.intern(text)

    def __repr__(self) -> str:
        sizes = {"estimator": len(self.estimators), "cell": len(self._cells)}
        first, second = (f"{n:,} {name}{'s' * (n != 1)}" for name, n in sizes.items())
        return f"<Comparison of {first} in {second}, with {self.replications:,} replications>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def cells(self) -> list[dict[str, Any]]:
        return [dict(cell.values) for cell in self._cells]

    @property
    def replications(self) -> int:
        return int(self.values.shape[3])

    def _statistics(self, relative_to: str | None) -> Statistics:
        if relative_to is not None:
            check_choice(relative_to, "relative_to", self.estimators)
        found, base = np.empty((3, *self.values.shape[:3])), np.ones(self.replications)
        for cell, estimator, loss in np.ndindex(found.shape[1:]):
            if relative_to is not None:
                base = self.values[cell, self.estimators.index(relative_to), loss]
            losses = self.values[cell, estimator, loss]
            found[:, cell, estimator, loss] = _ratio_statistics(losses, base)
        return Statistics(*found)

    @cached_property
    def _plain(self) -> Statistics:
        return self._statistics(None)

    @property
    def mean(self) -> Array:
        return self._plain.mean

    @property
    def se(self) -> Array:
        return self._plain.se

    @property
    def median(self) -> Array:
        return self._plain.median

    def _counts(self, messages: Messages) -> Integers:
        counts = np.zeros(self.values.shape[:3], np.int64)
        for place, texts in messages.items():
            counts[place] = np.count_nonzero(texts)
        return counts

    @property
    def failures(self) -> Integers:
        return self._counts(self._errors)

    @property
    def warnings(self) -> Integers:
        return self._counts(self._warnings)

    @property
    def infinite(self) -> Integers:
        return np.asarray(np.isinf(self.values).sum(axis=3))

    def _frame(self, shape: tuple[int, ...], **columns: np.ndarray) -> Any:
        """A row for each entry of arrays whose axes start like those of `values`."""
        pandas, places = require("pandas", "frames"), np.indices(shape).reshape(len(shape), -1)
        labels = {
            name: pandas.Series([cell.values[name] for cell in self._cells]).array.take(places[0])
            for name in self._cells[0].values
        }
        labels["estimator"] = np.array(self.estimators, object)[places[1]]
        labels["loss"] = np.array(self.losses, object)[places[2]]
        flat = {name: np.broadcast_to(array, shape).ravel() for name, array in columns.items()}
        return pandas.DataFrame(labels | flat)

    def to_frame(self, relative_to: str | None = None) -> Any:
        """A pandas frame with a row for each cell, estimator and loss.

        With ``relative_to``, ``mean`` and ``median`` are ratios to that estimator's, over the
        replications on which neither failed. ``se`` is then the ratio's paired standard error.
        """
        return self._frame(
            self.values.shape[:3],
            **self._statistics(relative_to)._asdict(),
            failures=self.failures,
            seconds=self.seconds[:, :, None],
            warnings=self.warnings,
            infinite=self.infinite,
        )

    def replicates(self) -> Any:
        """A pandas frame with a row for each cell, estimator, loss and replication.

        ``value`` is the loss. ``error`` and ``warning`` have the messages, where there were any.
        """
        size = self.values.size * (12.0 + 2 * len(self._cells[0].values))
        check_memory(size, "the table of replicates", "read the array .values instead")
        errors, warnings = np.full((2, *self.values.shape), None)
        for whole, messages in ((errors, self._errors), (warnings, self._warnings)):
            for place, texts in messages.items():
                whole[place] = texts
        columns = {"replication": np.arange(self.replications), "value": self.values}
        return self._frame(self.values.shape, **columns, error=errors, warning=warnings)

    def draw(self, replication: int, **cell: Any) -> Array:
        """The data of one replication, ``(T, p)``. The cell is given by the grid's names."""
        names = self._cells[0].values.keys()
        if unknown := cell.keys() - names:
            raise TypeError(f"the grid has no name {unknown.pop()!r}; it has {list(names)}")
        key = key_of(cell)
        found = [x for x in self._cells if key_of({name: x.values[name] for name in cell}) == key]
        if len(found) != 1:
            raise ValueError(
                f"{len(found)} cells have {cell_text(cell) or 'nothing to tell them apart'}; pass "
                f"the values of one, such as {cell_text(self._cells[0].values)}"
            )
        if not 0 <= operator.index(replication) < self.replications:
            raise IndexError(f"replication must lie in [0, {self.replications}), not {replication}")
        block, place = divmod(int(replication), found[0].block_size)
        with serial_blas(ANY_SIZE):
            return found[0].draw_block(block)[place].copy()

    def _notes(self, verb: str, messages: Messages) -> list[str]:
        """A sentence for each estimator that has messages, with the commonest of them."""
        notes = []
        for estimator, name in enumerate(self.estimators):
            first: dict[tuple[int, int], str] = {}  # by cell and replication
            for place in sorted(x for x in messages if x[1] == estimator):
                for replication in np.flatnonzero(messages[place]).tolist():
                    first.setdefault((place[0], replication), messages[place][replication])
            if first:
                text = Counter(first.values()).most_common(1)[0][0]
                cell, replication = min(place for place, own in first.items() if own == text)
                where, total = cell_text(self._cells[cell].values), self.values[:, 0, 0].size
                notes.append(
                    f"{name!r} {verb} on {len(first):,} of {total:,} "
                    f"replications, as on number {replication}{f' of {where}' * bool(where)}: "
                    f"{one_line(text).rstrip('.')}."
                )
        return notes

    def summary(self, relative_to: str | None = None) -> Report:
        """A table of the mean of each loss, and a note of each estimator that failed or warned."""
        mean, se, _ = self._statistics(relative_to)
        what = "the mean" if relative_to is None else f"the mean over that of {relative_to!r}"
        rows = [cell_text(cell.values) for cell in self._cells]
        tables = [
            Table.of(
                f"{one_line(name)}: {what} (Monte Carlo standard error)",
                rows,
                self.estimators,
                [map(_with_error, *row) for row in zip(mean[..., k], se[..., k], strict=True)],
            )
            for k, name in enumerate(self.losses)
        ]
        counts = self.infinite.sum(axis=0)
        notes = self._notes("failed", self._errors) + self._notes("warned", self._warnings)
        notes += [
            f"{self.estimators[i]!r} has an infinite {self.losses[k]!r} loss on {counts[i, k]:,} "
            "replications; to_frame() has the medians."
            for i, k in np.argwhere(counts).tolist()
        ]
        return Report.of([repr(self).strip("<>"), *tables, "\n".join(notes) or None])

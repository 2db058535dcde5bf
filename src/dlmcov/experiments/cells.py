"""The cells of a study's grid, and each replication's data.

A cell's replications are drawn in blocks whose size depends only on its design. A block is always
drawn whole, from a stream that depends only on the seed, the cell's values and its own number. The
store relies on all that, so it must not change.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from dlmcov._base.digests import digest
from dlmcov._base.reports import one_line
from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array
from dlmcov.experiments.design import Design
from dlmcov.models.free import describe
from dlmcov.sampling.simulate import draw_series

_BLOCK_DOUBLES, _LARGEST_BLOCK = 2**19, 1024
# The columns of a comparison's tables, which the grid's names stand beside.
_TAKEN = """
    estimator loss mean se median failures seconds warnings infinite replication value error warning
""".split()


def power_of_two_within(size: int) -> int:
    return 1 << max(size, 1).bit_length() - 1


def _name_of(value: Any) -> str:
    """Describe a grid's value that has no digest."""
    if hasattr(value, "to_numpy"):
        return digest(value.to_numpy(), _name_of)
    if name := getattr(value, "__name__", None) or getattr(value, "name", None):
        return str(name)
    if " at 0x" in repr(value):
        raise TypeError(
            f"the grid has {value!r}, which has no value or name to draw its data by; put a label "
            "in the grid, and look the object up in the design function"
        )
    return repr(value)


def key_of(values: Mapping[str, Any]) -> str:
    return digest(values, _name_of)


def value_text(value: Any) -> str:
    if isinstance(value, np.ndarray | float):
        return describe(value) if np.asarray(value).dtype.kind in "iuf" else one_line(value)
    return one_line(getattr(value, "__name__", value))


def cell_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{one_line(name)}={value_text(value)}" for name, value in values.items())


@contextmanager
def naming(what: str, values: Mapping[str, Any]) -> Iterator[None]:
    """Say in an error where in the study it arose. A user's own kinds of error get a note."""
    try:
        yield
    except Exception as error:
        where = what + f" in the cell {cell_text(values)}" * bool(values)
        if len(error.args) == 1 and isinstance(error, TypeError | ValueError | MemoryError):
            error.args = (f"{where}: {error.args[0]}",)
        else:
            error.add_note(f"This arose for {where}.")
        raise


@dataclass(frozen=True, eq=False)
class Cell:
    values: dict[str, Any]
    design: Design
    key: str  # the digest of the values
    entropy: tuple[int, ...]  # of the study's seed

    @property
    def block_size(self) -> int:
        design = self.design
        side = max(design.model.n_series, design._start.system.n_states)
        size = _BLOCK_DOUBLES // ((design.n_steps + side) * side + 100)
        return min(power_of_two_within(size), _LARGEST_BLOCK)

    def seed(self, *place: int) -> np.random.SeedSequence:
        return np.random.SeedSequence((*self.entropy, int(self.key, 16)), spawn_key=place)

    def draw_block(self, number: int, cancelled: Cancelled = None) -> Array:
        design, source = self.design, self.design._simulator(self.seed(number), cancelled)
        with naming("the data", self.values):
            y = np.ascontiguousarray(draw_series(source, self.block_size, design.n_steps)[0])
        if design.missing:
            y[source.generator.random(y.shape) < design.missing] = np.nan
        return y


def _listed(values: Any, name: str) -> list[Any]:
    if isinstance(values, str | bytes | Mapping | set) or not isinstance(values, Iterable):
        raise TypeError(f"grid[{name!r}] is {values!r}; pass a list of the values that it takes")
    if not (listed := list(values)):
        raise ValueError(f"grid[{name!r}] is empty; pass at least one value")
    return listed


def _combinations(grid: Any) -> list[dict[str, Any]]:
    if isinstance(grid, Mapping):
        columns = [_listed(values, name) for name, values in grid.items()]
        return [dict(zip(grid, row, strict=True)) for row in product(*columns)]
    if hasattr(grid, "columns"):  # It is a frame.
        columns = [grid[name].to_list() for name in grid.columns]
        grid = [dict(zip(grid.columns, row, strict=True)) for row in zip(*columns, strict=True)]
    rows = list(grid) if isinstance(grid, Iterable) else []
    if not rows or not all(isinstance(x, Mapping) and x.keys() == rows[0].keys() for x in rows):
        raise TypeError(
            "grid must be a dict with a list for each name, or a list of dicts with the same "
            "names, one for each cell"
        )
    return [{name: row[name] for name in rows[0]} for row in rows]


def read_cells(design: Any, grid: Any, entropy: tuple[int, ...]) -> list[Cell]:
    """Every design is built and checked before any work is done."""
    rows = _combinations({} if grid is None else grid)
    for name in rows[0]:
        if not isinstance(name, str) or name in _TAKEN:
            raise ValueError(
                f"the grid cannot have the name {name!r}; use text that is none of {_TAKEN}"
            )
    if isinstance(design, Design) and rows[0]:
        raise TypeError("with a grid, design must be a function of its names that returns a Design")
    if not (isinstance(design, Design) or callable(design)):
        raise TypeError(f"design must be a Design, or a function that returns one, not {design!r}")
    cells: dict[str, Cell] = {}
    for row in rows:
        values = {name: x.item() if isinstance(x, np.generic) else x for name, x in row.items()}
        if (key := key_of(values)) in cells:
            raise ValueError(f"the grid has the cell {cell_text(values)} twice; drop or rename one")
        with naming("the design", values):
            own = design if isinstance(design, Design) else design(**values)
            if not isinstance(own, Design):
                raise TypeError(f"the function must return a dlmcov.Design, not {own!r}")
        cells[key] = Cell(values, own, key, entropy)
    return list(cells.values())

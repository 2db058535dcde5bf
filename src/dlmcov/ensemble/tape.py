"""Keeping one ensemble's gains from call to call, for those who forecast a series at a time.

Without gaps, dates or regressors, the gains depend on the row's number alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dlmcov._base.types import Array
from dlmcov._ensemble import tape_size
from dlmcov.ensemble.candidates import Ensemble

_MOST_DOUBLES = 2**22  # 32 MiB
WORTHWHILE_CALLS = 12  # They lose about the time that writing a tape takes.
_ROWS_STEP = 64  # to which a tape's length is rounded up


class Tape(NamedTuple):
    memory: Array
    n_rows: int
    is_blank: bool = False


class Tapes:
    """Threads may share it: a tape is published whole, by one assignment, and never changed."""

    def __init__(self) -> None:
        self._last: tuple[Ensemble | None, Tape | None, int] = None, None, 0

    def find(self, ensemble: Ensemble, n_rows: int, write: Callable[[Tape], object]) -> Tape | None:
        """A tape of at least so many rows, once enough calls running have wanted one."""
        last, tape, n_missed = self._last
        if last is not ensemble:
            tape, n_missed = None, 0
        if tape is not None and n_rows <= tape.n_rows:
            return tape
        n_rows += -n_rows % _ROWS_STEP
        size = tape_size(ensemble.families, ensemble.n_states, n_rows)
        if n_missed < WORTHWHILE_CALLS or size > _MOST_DOUBLES:
            self._last = ensemble, tape, n_missed + 1
            return None
        tape = Tape(np.empty(size), n_rows)
        write(tape._replace(is_blank=True))
        self._last = ensemble, tape, 0
        return tape


TAPES = Tapes()

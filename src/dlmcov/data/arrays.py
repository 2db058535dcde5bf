"""The boundary: data of any accepted form goes in, contiguous float64 and labels come out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.checks import as_floats, check_finite, first_true, place, to_floats
from dlmcov._base.threads import map_on_threads
from dlmcov._base.types import Array, Flags, Integers, Members
from dlmcov._kernels import has_infinity
from dlmcov.data.dates import date_text
from dlmcov.data.frames import as_frame, with_counted_time
from dlmcov.data.labels import Labels, Names, is_counting, match_columns, match_rows
from dlmcov.data.row_times import read_times, steps_of
from dlmcov.data.steps import check_steps

_SCAN_SIZE = 2**21
_NO_LABELS = Labels()


class Sizes(NamedTuple):
    """What a model requires of its data."""

    n_series: int | None  # None takes any number.
    n_exog: int
    n_rows: int | None = None  # that its time-varying matrices cover
    exog_lasts: bool = False  # whether a row's regressors matter even if its values are missing
    evolution_labels: tuple[Names, ...] = ()


class Data(NamedTuple):
    """The rows of a batch, as contiguous float64 arrays."""

    y: Array  # (B, T, p)
    exog: Array | None = None  # (B or 1, T, k)
    obs_scale_root: Array | None = None  # (B or 1, T, p)
    labels: Labels = _NO_LABELS
    batch: bool = True  # whether results keep the batch axis
    lacks_exog: Flags | None = None  # (B or 1, T): rows without y whose regressors are missing too
    times: Array | None = None  # (B or 1, T); the steps between them are then exog's last column

    @property
    def steps(self) -> Array:
        """The time from each row's predecessor to it, ``(B or 1, T)``."""
        if self.times is None or self.exog is None:
            return np.ones((1, self.y.shape[1]))
        return self.exog[:, :, -1]

    @property
    def regressors(self) -> Array | None:
        """The user's exog."""
        if self.times is None or self.exog is None:
            return self.exog
        return self.exog[:, :, :-1] if self.exog.shape[2] > 1 else None

    def at_times(self, times: Array, steps: Array) -> "Data":
        """Return the same rows for a model in continuous time."""
        exog = np.empty((1, steps.shape[1], 0)) if self.regressors is None else self.regressors
        inputs = np.empty((max(len(exog), len(steps)), steps.shape[1], exog.shape[2] + 1))
        inputs[:, :, :-1], inputs[:, :, -1] = exog, steps
        return self._replace(exog=inputs, times=times)

    def reordered(self, order: Integers) -> "Data":
        """Take each member's rows in this order, ``(B or 1, T)``. The steps go with their rows."""

        def taken(stack: Any) -> Any:
            rows = order if stack is None or stack.ndim == 2 else order[:, :, None]
            return (
                None if stack is None else np.ascontiguousarray(np.take_along_axis(stack, rows, 1))
            )

        y, exog, root = map(taken, self[:3])
        return Data(y, exog, root, self.labels, self.batch, *map(taken, self[5:]))

    def copy(self) -> "Data":
        """Return data that are safe from later changes to the caller's arrays."""
        return Data(self.y.copy(), None if self.exog is None else self.exog.copy(), *self[2:])

    def describe(self, member: int, series: int) -> str:
        name = self.labels.series_names(self.y.shape[2])[series]
        return f"series {name!r}" + f" of member {member}" * self.batch

    def hide_rows_without_exog(self, paths: dict[str, Array]) -> None:
        """Without its regressors, a row has no forecast."""
        if self.lacks_exog is not None:
            for name in paths.keys() & {"forecast_mean", "forecast_cov", "forecast_var"}:
                paths[name][np.broadcast_to(self.lacks_exog, self.y.shape[:2])] = np.nan

    def of(self, members: int | Members, n_rows: int | None = None, first: int = 0) -> "Data":
        """Take one series of the batch or several, and the rows from ``first`` to ``n_rows``."""
        part = members if isinstance(members, slice | np.ndarray) else slice(members, members + 1)

        def cut(stack: Any) -> Any:
            if stack is None:
                return None
            return np.ascontiguousarray((stack[part] if len(stack) > 1 else stack)[:, first:n_rows])

        y, exog, root = map(cut, self[:3])
        return Data(y, exog, root, self.labels, part is members, *map(cut, self[5:]))


def _checked_array(value: Any, name: str, missing: bool, n_threads: int) -> Array:
    """A large batch is scanned in parts: that is as slow as a tenth of the filter itself."""
    array = to_floats(value, name)
    if missing and array.size > _SCAN_SIZE:
        parts = np.array_split(array.reshape(-1), array.size // _SCAN_SIZE)
        if not any(list(map_on_threads(lambda _, part: has_infinity(part), parts, n_threads))):
            return array
    elif missing and not has_infinity(array.reshape(-1)):
        return array
    check_finite(array, name, missing=missing)
    return array


def unlabel(
    value: Any,
    name: str,
    *,
    missing: bool,
    n_threads: int = 1,
    sizes: Sizes | None = None,
    are_steps: bool = False,
) -> tuple[Array, Names | None, Any]:
    """The numbers, column names and index of an array or a frame. ``sizes`` is given for y.

    Rows that ``are_steps`` of a model get a warning if their dates are not evenly spaced.
    """
    frame = None if type(value) is np.ndarray else as_frame(value, name)
    if frame is None:
        return _checked_array(value, name, missing, n_threads), None, None
    columns, index, n_rows, is_named = with_counted_time(frame, sizes.n_series) if sizes else frame
    check_steps(index, name, warn_of_absences=are_steps)
    values = np.empty((n_rows, len(columns)))
    for position, (label, column) in enumerate(columns):
        values[:, position] = as_floats(column, f"{name}[{label!r}]", missing=missing)
    return values, tuple(label for label, _ in columns) if is_named else None, index


def read_exog(
    k: int,
    exog: Any,
    shape: Sequence[int],
    known: Names | None = None,
    index: Any = None,
    *,
    missing: bool = False,
) -> tuple[Array | None, Names | None]:
    """The k regressors for ``shape = (B, T)`` rows, and their names."""
    n_batch, n_rows = shape
    if exog is None and k == 0:
        return None, None
    if exog is None:
        raise ValueError(
            f"the model has {k} regressors; pass them as exog=, shaped ({n_rows}, {k})"
        )
    if k == 0:
        raise ValueError("exog was given, but the model has no regressors; add dlmcov.regression")
    values, names, given_index = unlabel(exog, "exog", missing=missing)
    given = values.shape
    values = match_columns(values, names, known, "exog")
    if values.ndim < 2 and (k == 1 or n_rows == 1) and values.size == n_rows * k:
        values = values.reshape(n_rows, k)
    if values.shape not in ((n_rows, k), (1, n_rows, k), (n_batch, n_rows, k)):
        raise ValueError(f"exog has shape {given}; pass ({n_rows}, {k}): a row for each step")
    values = match_rows(values.reshape(-1, n_rows, k), given_index, index, "exog")
    return np.ascontiguousarray(values), known or names


def read_obs_scale(
    obs_scale: Any,
    shape: tuple[int, ...],
    names: Names | None = None,
    index: Any = None,
    y: Array | None = None,
) -> Array | None:
    """The root of ``obs_scale``, for ``shape = (B, T, p)``. It may be missing where ``y`` is."""
    if obs_scale is None:
        return None
    values, given_names, given_index = unlabel(obs_scale, "obs_scale", missing=True)
    (n_batch, n_rows, p), given = shape, values.shape
    if values.ndim == 2 and values.shape[1] > 1:
        values = match_columns(values, given_names, names, "obs_scale")
    if values.ndim < 2:
        values = values.reshape(1, -1) if n_rows == 1 else values.reshape(-1, 1)
    fits = values.shape[:-2] in ((), (1,), (n_batch,)) and values.shape[-1] in (1, p)
    if given and not (fits and values.shape[-2] == n_rows):
        raise ValueError(f"obs_scale has shape {given}; pass ({n_rows},) or ({n_rows}, {p})")
    values = np.broadcast_to(values, (*(values.shape[:-2] or (1,)), n_rows, p))
    values = match_rows(values, given_index, index, "obs_scale")
    if y is not None and np.isnan(values).any():
        values = np.where(np.isnan(values) & np.isnan(y), 1, values)
    if not (values > 0).all():
        member, row, series = first_true(~(values > 0))
        raise ValueError(
            f"obs_scale is {values[member, row, series]} in row {row}, for series {series}; it "
            "multiplies a variance, so it must be positive wherever there is a value"
        )
    return np.ascontiguousarray(np.sqrt(values))


def count_regressors(exog: Any) -> int:
    values = None if exog is None else unlabel(exog, "exog", missing=True)[0]
    return 0 if values is None else 1 if values.ndim < 2 else values.shape[-1]


def logarithms_of(data: Data, name: str = "y") -> Data:
    if (data.y <= 0).any():
        member, row, series = first_true(data.y <= 0)
        when = f"row {row}" if data.labels.index is None else date_text(data.labels.index[row])
        raise ValueError(
            f"log needs positive values, but {data.describe(member, series)} "
            f"in {name} is {data.y[member, row, series]:g} at {when}; drop log, or the series"
        )
    return data._replace(y=np.log(data.y))


def _rows_without_exog(
    lasting: bool, y: Array, exog: Array | None
) -> tuple[Array | None, Flags | None]:
    """A row without values needs no regressors, unless they have a `lasting` effect."""
    if exog is None or not (gaps := np.isnan(exog)).any():
        return exog, None
    needed = gaps & ~(np.isnan(y).all(axis=2, keepdims=True) & (not lasting))
    if needed.any():
        member, row, column = first_true(needed)
        raise ValueError(
            f"{place('exog', (member, row, column)[len(exog) == 1 :])} is nan; every entry must be "
            "finite, except in a model without lags or control where the whole row of y is "
            "missing too"
        )
    return np.where(gaps, 0, exog), np.asarray(gaps.any(axis=2))


def check_reach(sizes: Sizes, n_rows: int, what: str) -> None:
    if sizes.n_rows is not None and n_rows > sizes.n_rows:
        raise ValueError(
            f"{what} needs {n_rows} rows of the model's time-varying matrices, which have "
            f"{sizes.n_rows}; extend design, transition or evolution_cov along the time axis"
        )


def read_data(
    sizes: Sizes,
    y: Any,
    exog: Any,
    *,
    known: Labels | None = None,
    name: str = "y",
    n_threads: int = 1,
    obs_scale: Any = None,
    times: Any = None,
    last_times: Array | None = None,
) -> Data:
    """Check ``y`` and ``exog`` against the model, and against the ``known`` names if any.

    A stream in continuous time gives its ``last_times``, which are NaN before any row.
    """
    known, are_steps = known or _NO_LABELS, times is None and last_times is None
    values, names, index = unlabel(
        y, name, missing=True, n_threads=n_threads, sizes=sizes, are_steps=are_steps
    )
    given = values.shape
    p = sizes.n_series or (given[-1] if len(given) > 1 else 1)
    if values.size == 0:
        raise ValueError(f"{name} is empty, with shape {given}; pass at least one row")
    values = match_columns(values, names, known.names, name)
    order = known.names or names or ()
    for labels in sizes.evolution_labels:
        if labels != order and set(labels) == set(order):
            raise ValueError(
                f"the model or its evolution_cov has the series in the order {list(labels)}, "
                f"but {name} has {list(order)}; put one in the order of the other"
            )
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim not in (2, 3) or values.shape[-1] != p:
        hint = "; transpose it if its rows are the series" if given[-2:-1] == (p,) else ""
        raise ValueError(
            f"{name} has shape {given}, but the model has {p} series: pass (T, {p}), "
            f"or (B, T, {p}) for a batch{hint}"
        )
    batch = values.ndim == 3
    values = values.reshape(-1, *values.shape[-2:])
    check_reach(sizes, values.shape[1], name)
    shape, exog_names = values.shape[:2], known.exog_names
    regressors, exog_names = read_exog(sizes.n_exog, exog, shape, exog_names, index, missing=True)
    regressors, lacks_exog = _rows_without_exog(sizes.exog_lasts, values, regressors)
    has_labels = known.names or names is not None or index is not None or exog_names is not None
    found = Labels(known.names or names, index, exog_names) if has_labels else _NO_LABELS
    obs_scale_root = read_obs_scale(obs_scale, values.shape, found.names, index, values)
    data = Data(values, regressors, obs_scale_root, found, batch, lacks_exog)
    return data if are_steps else _with_times(data, times, known.date_scale, last_times)


def _with_times(data: Data, times: Any, scale: Any, last: Array | None) -> Data:
    index, has_begun = data.labels.index, last is not None and not np.isnan(last).all()
    numbers, scale = read_times(times, index, scale, data.y.shape[:2], has_begun)
    empty = np.asarray(np.isnan(data.y).all(axis=2)) if np.isnan(numbers).any() else None
    if (index is None or is_counting(index)) and not data.batch and scale is None:
        index = numbers[0]
    data = data.at_times(numbers, steps_of(numbers, last, scale, empty))
    return data._replace(labels=replace(data.labels, index=index, date_scale=scale))

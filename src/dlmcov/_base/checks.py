"""Checking arguments. Every message names the argument, the position and the remedy."""

import numbers
import operator
import sys
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import diagonal_matrices
from dlmcov._base.types import Array, Flags, Seed

_DOUBLE = np.dtype(np.float64)
_ROUNDING = 1e-10  # relative to the variances concerned
_SINGLE_ROUNDING = 1e-6  # the same, for a matrix that was computed in float32


def place(name: str, position: Collection[Any]) -> str:
    return f"{name}[{', '.join(str(i) for i in position)}]" if len(position) else name


def first_true(flags: Flags) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(np.argmax(flags), flags.shape))


def _numbers_from_objects(array: np.ndarray, name: str) -> Array:
    pandas = sys.modules.get("pandas")
    out = np.empty(array.shape)
    for position, value in np.ndenumerate(array):
        if value is None or value is np.ma.masked or (pandas is not None and value is pandas.NA):
            out[position] = np.nan
        elif isinstance(value, numbers.Real | Decimal | np.bool_):
            out[position] = float(value)
        else:
            shown = value.item() if isinstance(value, np.generic) else value
            raise TypeError(
                f"{place(name, position)} is {shown!r}, not a real number; convert it first"
            )
    return out


def check_finite(array: Array, name: str, *, missing: bool = False) -> None:
    bad = np.isinf(array) if missing else ~np.isfinite(array)
    if bad.size and bad.ravel()[bad.argmax()]:  # This is quicker than any() on a few numbers.
        position = first_true(bad)
        remedy = "use NaN for a missing value" if missing else "every entry must be finite"
        raise ValueError(f"{place(name, position)} is {array[position]}; {remedy}")


def as_floats(value: Any, name: str, *, missing: bool = False) -> Array:
    """`to_floats`, with NaN allowed if ``missing`` and infinities never."""
    array = to_floats(value, name)
    check_finite(array, name, missing=missing)
    return array


def to_floats(value: Any, name: str) -> Array:
    """A contiguous float64 array, which may share memory with ``value``.

    Masked entries, None and ``pd.NA`` become NaN.
    """
    if type(value) is np.ndarray and value.dtype is _DOUBLE and value.flags.carray:
        return value
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged; give every row the same length") from error
    if array.dtype.kind in "US":  # One text among numbers has made text of them all.
        array = np.asarray(value, dtype=object)
    if array.dtype.kind == "O":
        array = _numbers_from_objects(array, name)
    elif array.dtype.kind not in "fiub":
        kind = "complex" if array.dtype.kind == "c" else f"of type {array.dtype}"
        raise TypeError(f"{name} is {kind}; pass real numbers")
    check_memory(array.size, name, 'pass it in parts, with keep="last" or dlmcov.online')
    array = np.asarray(array, np.float64, order="C")
    if not array.flags.aligned:
        array = array.copy()
    if isinstance(value, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    elif isinstance(value, list | tuple) and any(np.ma.isMaskedArray(part) for part in value):
        array = np.where([np.ma.getmaskarray(part) for part in value], np.nan, array)
    return array


def as_count(value: Any, name: str, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def as_member(member: Any, size: int | None) -> int:
    """The place in a batch of this size; None stands for a result that is no batch."""
    if size is None:
        raise TypeError("this result is for one series; only a batch can be indexed")
    return range(size)[operator.index(member)]


def as_number(value: Any, name: str) -> float:
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one real number, not {value!r}")
    return float(value)


def as_positive(value: Any, name: str) -> float:
    number = as_number(value, name)
    if not 0 < number < np.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return number


def as_discount(value: Any, name: str) -> float:
    number = as_number(value, name)
    if not 0 < number <= 1:
        raise ValueError(f"{name} must lie in (0, 1], not {value}; 1 means no discounting")
    return number


def as_level(value: Any) -> float:
    number = as_number(value, "level")
    if not 0 < number < 1:
        raise ValueError(f"level must lie in (0, 1), not {value}; use 0.9 for 90%")
    return number


def as_flag(value: Any, name: str) -> bool:
    if np.ndim(value) or value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def as_flags(value: Any, name: str) -> Flags:
    """A read-only copy of booleans, which may be written as 0 and 1."""
    array = np.array(value)
    if not np.isin(array, (0, 1)).all() or array.dtype.kind in "US":
        raise ValueError(f"{name} must hold only True and False, or 1 and 0")
    flags = array.astype(bool)
    flags.flags.writeable = False
    return flags


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def as_generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a non-negative whole number or a NumPy Generator, not {rng!r}"
        ) from error


def draw_entropy(rng: Seed) -> tuple[int, ...]:
    """A seed to spawn streams from. Spawning from ``rng`` itself would change a SeedSequence."""
    return tuple(as_generator(rng).integers(2**63, size=4).tolist())


def as_shaped(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """An array of this shape; a scalar is repeated."""
    array = as_floats(value, name)
    if array.shape not in ((), shape):
        raise ValueError(f"{name} has shape {array.shape}; pass a scalar or shape {shape}")
    return np.full(shape, array)


def check_covariance(value: Any, name: str) -> Array:
    """A copy of a variance, a diagonal, a matrix or a stack of them, exactly symmetric."""
    array = as_floats(value, name)
    if array.ndim > 3 or array.size == 0 or array.shape[-2:-1] not in ((), array.shape[-1:]):
        raise ValueError(
            f"{name} has shape {array.shape}; pass a scalar, a diagonal or a square matrix"
        )
    variances = array if array.ndim < 2 else np.diagonal(array, axis1=-2, axis2=-1)
    if (variances < 0).any():
        position = first_true(variances < 0)
        entry = place(name, position if array.ndim < 2 else (*position, position[-1]))
        raise ValueError(f"{entry} is {variances[position]}; a variance cannot be negative")
    if array.ndim < 2 or np.count_nonzero(array) == np.count_nonzero(variances):
        return array.copy()

    rounding = _SINGLE_ROUNDING if getattr(value, "dtype", None) == np.float32 else _ROUNDING
    scales = np.sqrt(variances)[..., None] * np.sqrt(variances)[..., None, :]
    asymmetric = np.abs(array - array.mT) > rounding * scales
    if asymmetric.any():
        position = first_true(asymmetric)
        raise ValueError(
            f"{name} is not symmetric at {place(name, position)}; pass (A + A.T) / 2 if you mean it"
        )
    correlations = np.divide(array, scales, out=2 * np.sign(array), where=scales > 0)
    indefinite = np.linalg.eigvalsh(correlations)[..., 0] < -rounding * array.shape[-1]
    if indefinite.any():
        raise ValueError(
            f"{place(name, first_true(indefinite))} is not positive semi-definite; "
            "check that its correlations are possible together"
        )
    return (array + array.mT) / 2


def expand_covariance(array: Array, size: int, name: str) -> Array:
    """A checked covariance as a stack of matrices, ``(n, size, size)``."""
    if array.ndim > 0 and array.shape[-1] != size:
        raise ValueError(
            f"{name} has shape {array.shape}; pass a scalar, {size} variances or a "
            f"{size} by {size} matrix"
        )
    if array.ndim >= 2:
        return array.reshape(-1, size, size)
    return diagonal_matrices(np.full((1, size), array))


def as_covariance(value: Any, size: int, name: str) -> Array:
    """Check and return one ``(size, size)`` covariance matrix."""
    stack = expand_covariance(check_covariance(value, name), size, name)
    if len(stack) > 1:
        raise ValueError(f"{name} has shape {stack.shape}; pass one {size} by {size} matrix")
    return stack[0]

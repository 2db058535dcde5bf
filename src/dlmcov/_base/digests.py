"""Digests of values, which are the same in every process and in later releases."""

import dataclasses
import hashlib
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_BITS = 40  # of a number that count, which is 12 digits; the rest may differ between machines


def _of_numbers(values: np.ndarray) -> bytes:
    fractions, powers = np.frexp(values.astype(float))
    rounded = np.ldexp(np.rint(np.ldexp(fractions, _BITS)), powers - _BITS) + 0.0
    return repr(values.shape).encode() + rounded.astype("<f8").tobytes()


def fields_of(value: Any) -> dict[str, Any]:
    """A dataclass's fields, but those at their default: a field that is added changes nothing."""
    return {
        field.name: own
        for field in dataclasses.fields(value)
        if field.compare
        and not (
            type(own := getattr(value, field.name)) is type(field.default) and own == field.default
        )
    }


def _refuse(value: Any) -> str:
    raise TypeError(f"{value!r} is no number, text, array, model or prior")


def digest(value: Any, otherwise: Callable[[Any], str] = _refuse) -> str:
    """Equal numbers have one digest whatever their types. ``otherwise`` describes other objects."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | str | bytes):
        kind, data = "plain", ascii(value).encode()
    elif isinstance(value, numbers.Real):
        is_whole = isinstance(value, numbers.Integral) or float(value).is_integer()
        kind, data = "number", f"{float(value) + 0.0:.{17 if is_whole else 12}g}".encode()
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        kind, data = "array", _of_numbers(value)
    elif isinstance(value, np.ndarray):
        return digest(value.tolist(), otherwise)
    elif isinstance(value, list | tuple):
        kind, data = "list", " ".join(digest(item, otherwise) for item in value).encode()
    elif isinstance(value, Mapping | set | frozenset):
        items = value.items() if isinstance(value, Mapping) else value
        kind, data = "set", " ".join(sorted(digest(item, otherwise) for item in items)).encode()
    elif type(value).__module__.startswith("dlmcov.") and hasattr(value, "_value"):
        return digest(value._value(), otherwise)
    elif type(value).__module__.startswith("dlmcov.") and dataclasses.is_dataclass(value):
        return digest(fields_of(value), otherwise)
    else:
        kind, data = "other", otherwise(value).encode()
    return hashlib.sha256(kind.encode() + b":" + data).hexdigest()[:32]

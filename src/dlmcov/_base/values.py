"""Equality by value, for immutable objects that hold arrays."""

import dataclasses
from collections.abc import Hashable, Mapping
from hashlib import blake2b
from typing import Any, Self

import numpy as np

from dlmcov._base.caching import cached_property


def _hashable(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):  # Adding zero makes -0.0 and 0.0 the same bytes.
        return value.shape, blake2b(np.ascontiguousarray(value + 0.0).data).digest()
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    if isinstance(value, Mapping):
        return frozenset((key, _hashable(item)) for key, item in value.items())
    if dataclasses.is_dataclass(value):
        fields = (field.name for field in dataclasses.fields(value) if field.compare)
        return type(value).__name__, _hashable([getattr(value, name) for name in fields])
    return value


class ByValue:
    """Two objects of a class are equal if all that defines them is."""

    def _definition(self) -> Any:
        """By default, the fields of a dataclass."""
        return self

    @cached_property
    def _key(self) -> Hashable:
        return _hashable(self._definition())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ByValue) or type(other) is not type(self):
            return NotImplemented
        return self is other or self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __sklearn_clone__(self) -> Self:
        """It is immutable and was never fitted, so it is its own clone."""
        return self

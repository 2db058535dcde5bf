"""`cached_property`, without the lock that it has before Python 3.12.

All instances share that lock. So threads wait for each other, and a child that is forked meanwhile
waits for ever. Here, too, one thread may pickle an object while another fills its cache.
"""

import functools
from typing import TYPE_CHECKING, Any


def _copy_of_state(instance: object) -> dict[str, Any]:
    """By default pickle walks the instance's own dictionary, and fails if that grows meanwhile."""
    return vars(instance).copy()


if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        def __set_name__(self, owner, name):
            super().__set_name__(owner, name)
            if owner.__getstate__ is object.__getstate__:
                owner.__getstate__ = _copy_of_state

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))


class Held:
    """In place of a function that would find a value: one that has it, and that can be pickled."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value

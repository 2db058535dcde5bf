"""`cached_property`, without the lock that it has before Python 3.12.

All instances share that lock. So threads wait for each other, and a child that is forked meanwhile
waits for ever.
"""

import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))

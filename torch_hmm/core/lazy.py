"""`functools.cached_property`, less the lock by which Python 3.11 makes every instance wait for the others."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        def __init__(self, function):
            self.function = function
            self.__doc__ = function.__doc__

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = self.function(instance)
            vars(instance)[self.function.__name__] = value  # from now on it hides this descriptor
            return value


__all__ = ["cached_property"]

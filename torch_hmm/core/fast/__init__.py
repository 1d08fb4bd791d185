"""Numba twins of a few hot primitives. Each gives exactly what its plain version gives, and a test holds that.

They are used once the numba back end has passed its check, so they never cost a short job its start-up.
"""

from types import ModuleType

kernels: ModuleType | None = None

"""Numba kernels for a few hot operations on the host. Each gives exactly what its plain version gives.

The plain versions run unless a caller turns the kernels on for a block of work, as a tagger does for each batch
if its back end allows numba. That choice holds only in the caller's own thread, until the block ends.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import TypeVar

Rule = TypeVar("Rule", bound=Callable)

_kernels: ContextVar[ModuleType | None] = ContextVar("kernels", default=None)


def kernels() -> ModuleType | None:
    """The module `numba_kernels` inside a block that has turned it on, and else None."""
    return _kernels.get()


@contextmanager
def using(module: ModuleType | None) -> Iterator[None]:
    """Turns on the kernels of `module` for a `with` block. None turns them off."""
    token = _kernels.set(module)
    try:
        yield
    finally:
        _kernels.reset(token)


def compiled_if_possible(rule: Rule) -> Rule:
    """A plain function over integers, compiled by numba if the kernels are on. It may call others of its module."""
    module = kernels()
    return rule if module is None else module.compiled_rule(rule)

"""Ways to start faster, for a process that belongs to the command and not to a user's program."""

import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

# numba imports scipy and pyarrow imports pandas if they are installed, though nothing of ours needs either.
_UNUSED = ("scipy", "pandas")


class _PathFinderWithoutUnused(PathFinder):
    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if name in _UNUSED else super().find_spec(name, path, target)


def skip_unused_imports() -> None:
    """Makes scipy and pandas look uninstalled, to save their import time. Call it only in a process that we own.

    `import pandas` then raises `ModuleNotFoundError`, and `importlib.util.find_spec("pandas")` returns None.
    """
    sys.meta_path[:] = [_PathFinderWithoutUnused if finder is PathFinder else finder for finder in sys.meta_path]


def let_idle_threads_sleep() -> None:
    """Keeps torch's idle threads from spinning on the cores that numba needs. Call it before importing torch."""
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")

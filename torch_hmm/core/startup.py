"""What a process of our own can leave out of its start."""

import os
import sys
from importlib.abc import MetaPathFinder
from typing import Any

# numba imports scipy and pyarrow imports pandas if they are installed, though nothing of ours needs either.
_UNUSED = ("scipy", "pandas")


class _Refuser(MetaPathFinder):
    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name in _UNUSED:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def skip_unused_imports() -> None:
    """Only for a process of our own, since it makes those packages look missing."""
    sys.meta_path.insert(0, _Refuser())


def let_idle_threads_sleep() -> None:
    """Before torch is imported. Its threads would spin between operations, on the cores that numba's need then."""
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")

"""How a process is set up to tag chunk after chunk, or to train."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
import torch

_TRIM_THRESHOLD = -1  # as mallopt(3) numbers them
_MMAP_MAX = -4
_ARENA_MAX = -8


def _set_malloc(options: dict[int, int]) -> None:
    """Sets options of glibc's malloc. By default it returns large blocks at once, so each chunk faults in new pages."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        for option, value in options.items():
            libc.mallopt(option, value)


def keep_all_freed_memory() -> None:
    """Makes malloc keep all freed memory, since each step of training needs the same large blocks again."""
    _set_malloc({_TRIM_THRESHOLD: 2**31 - 1, _MMAP_MAX: 0})


@contextmanager
def single_threaded_torch() -> Iterator[None]:
    """Runs torch on one thread, and makes malloc keep a chunk's memory.

    Tagging one chunk on each core is faster than splitting each small operation among the cores.
    """
    _set_malloc({_TRIM_THRESHOLD: 256 << 20, _MMAP_MAX: 0, _ARENA_MAX: 1})
    arrow_pool = pa.default_memory_pool()
    pa.set_memory_pool(pa.system_memory_pool())  # Arrow's own allocator would hand its pages back after each chunk
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        pa.set_memory_pool(arrow_pool)

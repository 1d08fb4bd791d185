"""How a process is set up to tag chunk after chunk, or to train."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import torch

_TRIM_THRESHOLD = -1  # as mallopt(3) numbers them
_MMAP_THRESHOLD = -3
_MMAP_MAX = -4


def _set_malloc(options: dict[int, int]) -> None:
    """glibc hands large blocks back at once, and every chunk or step would then pay for fresh pages."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        for option, value in options.items():
            libc.mallopt(option, value)


def keep_all_freed_memory() -> None:
    """For training, each of whose steps needs the same large blocks again."""
    _set_malloc({_TRIM_THRESHOLD: 2**31 - 1, _MMAP_MAX: 0})


@contextmanager
def one_core_a_chunk() -> Iterator[None]:
    """Whole chunks side by side use cores better than each small operation split among them."""
    _set_malloc({_TRIM_THRESHOLD: 256 << 20, _MMAP_THRESHOLD: 32 << 20})
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)

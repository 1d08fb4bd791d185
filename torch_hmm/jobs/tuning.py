"""How a process is set up to tag chunk after chunk."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import torch

_TRIM_THRESHOLD = -1  # as mallopt(3) numbers them
_MMAP_THRESHOLD = -3


def _keep_freed_memory() -> None:
    """glibc hands large blocks back at once, and every chunk would then pay for fresh pages."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        libc.mallopt(_TRIM_THRESHOLD, 256 << 20)
        libc.mallopt(_MMAP_THRESHOLD, 32 << 20)


@contextmanager
def one_core_a_chunk() -> Iterator[None]:
    """Whole chunks side by side use cores better than each small operation split among them."""
    _keep_freed_memory()
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)

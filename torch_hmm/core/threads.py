"""Python threads for kernels that release the GIL. numba's threads would not survive a DataLoader's `fork`."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import torch

T = TypeVar("T")
_IMPORTING_PROCESS = os.getpid()


def use_one_thread_if_forked() -> None:
    """In a forked process, make torch use one thread, as a DataLoader's worker does.

    torch's OpenMP threads do not survive a fork, and its next parallel operation would wait for them for ever.
    """
    if os.getpid() != _IMPORTING_PROCESS and torch.get_num_threads() > 1:
        torch.set_num_threads(1)


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """The pool for a process id. A forked process has none of its parent's threads, so each has its own."""
    return ThreadPoolExecutor(os.cpu_count())


def in_threads(run: Callable[[], None], threads: int) -> None:
    """Calls `run` on up to `threads` threads, including this one. The calls must share one iterator of work."""
    helpers = [_pool(os.getpid()).submit(run) for _ in range(threads - 1)]
    run()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def for_each(items: Sequence[T], work: Callable[[T], object]) -> None:
    """Work on the items in any order, on as many threads as torch may use."""
    pending = iter(items)

    def run() -> None:
        for item in pending:
            work(item)

    in_threads(run, min(torch.get_num_threads(), len(items)))

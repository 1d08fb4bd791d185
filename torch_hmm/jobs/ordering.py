"""Reading, tagging and writing at the same time, with a bounded number of chunks under way."""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from torch_hmm.formats.readers import Chunk

In = TypeVar("In")
Out = TypeVar("Out")


def in_order(work: Callable[[In], Out], items: Iterable[In], threads: int) -> Iterator[Out]:
    """`map`, with `items` drawn on one thread and `work` run on others. Tensor operations free the GIL."""
    pending: queue.Queue[Future[Out] | BaseException | None] = queue.Queue(threads + 1)
    pool = ThreadPoolExecutor(threads)

    def feed() -> None:
        try:
            for item in items:
                pending.put(pool.submit(work, item))
            pending.put(None)
        except BaseException as error:  # raised below, after the results that come before it
            pending.put(error)

    # A daemon, since it may be waiting for a pipe that never closes.
    threading.Thread(target=feed, daemon=True).start()
    try:
        while (entry := pending.get()) is not None:
            if isinstance(entry, BaseException):
                raise entry
            yield entry.result()
    finally:
        pool.shutdown(cancel_futures=True)
        while not pending.empty():  # lets `feed` go on, to find the pool closed
            pending.get()


def after(chunks: Iterable[Chunk], lines: int) -> Iterator[Chunk]:
    """Without the first `lines` lines."""
    for chunk in chunks:
        if lines < len(chunk):
            yield chunk.part(slice(lines, None)) if lines else chunk
        lines = max(0, lines - len(chunk))

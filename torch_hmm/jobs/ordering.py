"""A parallel `map` that keeps the order of its results, and limits how much work is in flight."""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, islice
from typing import Any, TypeVar

In = TypeVar("In")
Out = TypeVar("Out")


def _raising(error: Exception) -> Iterator[Any]:
    yield from ()
    raise error


def count_ahead(items: Iterator[In], limit: int) -> tuple[int, Iterator[In]]:
    """Counts the items, up to `limit`. Returns the count and all the items. An error keeps its place among them."""
    ahead: list[In] = []
    try:
        for item in islice(items, limit):
            ahead.append(item)
    except Exception as error:
        items = _raising(error)
    return len(ahead), chain(iter(ahead), items)


def in_order(work: Callable[[In], Out], items: Iterable[In], threads: int) -> Iterator[Out]:
    """Like `map`, but one thread draws the `items`, and `threads` others run `work`. With 0 threads it is `map`."""
    if not threads:
        yield from map(work, items)
        return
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
        with suppress(RuntimeError):  # the collector may close this on one of the pool's threads, which it cannot join
            pool.shutdown(cancel_futures=True)
        while not pending.empty():  # lets `feed` go on, to find the pool closed
            pending.get()

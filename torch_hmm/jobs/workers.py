"""A job on several cores. Threads would wait on each other for the GIL, so these are forked processes."""

import gc
import mmap
import os
import queue
import signal
import sys
import warnings
import weakref
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import NoReturn

import numpy as np

from torch_hmm.core.errors import UnavailableError
from torch_hmm.formats.readers import Chunk
from torch_hmm.jobs.job import Job, Result

CAN_FORK = sys.platform == "linux"
_SLOT_BYTES = 32 << 20  # a result comes back through shared memory; only a larger one goes through the pipe


def _serve(job: Job, connection: Connection, slots: list[mmap.mmap]) -> NoReturn:
    """Ends when the parent's end of the pipe closes, which it also does if the parent is killed."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.freeze()  # a collection would touch, and so copy, all that the parent holds
        while True:
            chunk, slot = connection.recv()
            try:
                result = job(chunk)
            except Exception as error:
                connection.send((error, None))
                continue
            if slot is not None and (size := len(result.data)) <= _SLOT_BYTES:
                slots[slot][:size] = result.data
                connection.send((result._replace(data=b""), size))
            else:
                connection.send((result._replace(data=bytes(result.data)), None))
    finally:
        os._exit(0)


class Workers:
    """Stands in for `job`. Call it from up to `count` threads, which must start after it is made."""

    def __init__(self, job: Job, count: int) -> None:
        self._slots = [mmap.mmap(-1, _SLOT_BYTES) for _ in range(count + 2)]
        self._free = list(range(len(self._slots)))
        self._workers: dict[int, Connection] = {}
        self._idle = queue.SimpleQueue[Connection]()
        for _ in range(count):
            ours, theirs = Pipe()
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's idle threads
                pid = os.fork()
            if not pid:
                for connection in (ours, *self._workers.values()):
                    connection.close()
                _serve(job, theirs, self._slots)
            theirs.close()
            self._workers[pid] = ours
            self._idle.put(ours)

    def __call__(self, chunk: Chunk) -> Result:
        """The result's bytes are a view of a slot, which is free again once nothing holds the view."""
        worker, slot = self._idle.get(), None
        with suppress(IndexError):
            slot = self._free.pop()
        try:
            worker.send((chunk, slot))
            outcome, size = worker.recv()
        except (EOFError, OSError):
            raise UnavailableError("a worker process was killed, perhaps for want of memory") from None
        finally:
            self._idle.put(worker)
        if slot is not None:
            holder = np.frombuffer(self._slots[slot], np.uint8, size or 0)
            weakref.finalize(holder, self._free.append, slot)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome if size is None else outcome._replace(data=holder.data)

    def close(self) -> None:
        for pid in self._workers:
            os.kill(pid, signal.SIGKILL)
        while self._workers:
            pid, connection = self._workers.popitem()
            os.waitpid(pid, 0)
            connection.close()

"""A job on several cores. Threads would wait on each other for the GIL, so these are forked processes."""

import gc
import mmap
import os
import queue
import signal
import sys
import warnings
from multiprocessing.connection import Connection, Pipe
from typing import NamedTuple, NoReturn

from torch_hmm.corpus.job import Job, Result
from torch_hmm.corpus.readers import Chunk
from torch_hmm.errors import UnavailableError

CAN_FORK = sys.platform == "linux"
_SHARED_BYTES = 32 << 20  # a result comes back through these; only a larger one goes through the pipe


class _Worker(NamedTuple):
    pid: int
    connection: Connection
    shared: mmap.mmap


def _serve(job: Job, connection: Connection, shared: mmap.mmap) -> NoReturn:
    """Ends when the parent's end of the pipe closes, which it also does if the parent is killed."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.freeze()  # a collection would touch, and so copy, all that the parent holds
        while True:
            chunk = connection.recv()
            try:
                result = job(chunk)
            except Exception as error:
                connection.send((error, None))
                continue
            if (size := len(result.data)) <= _SHARED_BYTES:
                shared[:size] = result.data
                connection.send((result._replace(data=b""), size))
            else:
                connection.send((result._replace(data=bytes(result.data)), None))
    finally:
        os._exit(0)


class Workers:
    """Stands in for `job`. Call it from up to `count` threads, which must start after it is made."""

    def __init__(self, job: Job, count: int) -> None:
        self._all: list[_Worker] = []
        self._idle = queue.SimpleQueue[_Worker]()
        for _ in range(count):
            (ours, theirs), shared = Pipe(), mmap.mmap(-1, _SHARED_BYTES)
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's idle threads
                pid = os.fork()
            if not pid:
                for connection in (ours, *(worker.connection for worker in self._all)):
                    connection.close()
                _serve(job, theirs, shared)
            theirs.close()
            self._all.append(_Worker(pid, ours, shared))
            self._idle.put(self._all[-1])

    def __call__(self, chunk: Chunk) -> Result:
        worker = self._idle.get()
        try:
            try:
                worker.connection.send(chunk)
                outcome, size = worker.connection.recv()
            except (EOFError, OSError):
                raise UnavailableError("a worker process was killed, perhaps for want of memory") from None
            if isinstance(outcome, Exception):
                raise outcome
            return outcome if size is None else outcome._replace(data=worker.shared[:size])
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        for worker in self._all:
            os.kill(worker.pid, signal.SIGKILL)
        for worker in self._all:
            os.waitpid(worker.pid, 0)
            worker.connection.close()

"""Worker processes, as the parent sees them. Threads would wait on each other for the GIL."""

import itertools
import multiprocessing
import os
import queue
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from torch_hmm.core.errors import UnavailableError
from torch_hmm.jobs import worker
from torch_hmm.jobs.job import Job, Task, Totals
from torch_hmm.jobs.worker import DeviceAssignment, Reply, Sink


class TaggedTask(NamedTuple):
    """A finished task. Its bytes stay in the process that made them, until `write` passes them to a sink."""

    done: Totals
    write: Callable[[Sink], Any]


def tag_in_this_process(job: Job, task: Task) -> TaggedTask:
    done, data = job(task)
    return TaggedTask(done, lambda sink: sink(data))


def can_fork(with_cuda: bool) -> bool:
    """Whether forking is safe. CUDA, macOS's system libraries and other threads' locks do not survive a fork."""
    return sys.platform == "linux" and hasattr(os, "fork") and not with_cuda and threading.active_count() == 1


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Ignores Ctrl-C. A new process inherits that, and so prints no traceback if it is interrupted while importing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _ask(connection: Connection, *request: Any) -> Any:
    """Send a request, if there is one, and wait for the reply."""
    try:
        if request:
            connection.send(request)
        reply: Reply = connection.recv()
    except (EOFError, OSError):
        raise UnavailableError("a worker process was killed, perhaps for lack of memory") from None
    for note in reply.notes:
        warnings.warn(note, stacklevel=1)
    if reply.error is not None:
        raise reply.error
    return reply.value


class _Worker:
    def __init__(self, job: Job, assignment: DeviceAssignment, forks: bool, others: Sequence["_Worker"]) -> None:
        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self.tasks, their_tasks = context.Pipe()
        self.writes, their_writes = context.Pipe()
        self.has_started = False
        self._writing = threading.Lock()
        # While a worker holds a copy of our end of a pipe, the pipe does not close when we are killed.
        inherited = [end for each in (self, *others) for end in (each.tasks, each.writes)] if forks else []
        arguments = (job if forks else job.spec, assignment, their_tasks, their_writes, inherited)
        self.process = context.Process(target=worker.main, args=arguments, daemon=True)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's idle threads
            self.process.start()
        their_tasks.close()
        their_writes.close()

    def write(self, ticket: int, sink: Sink) -> Any:
        with self._writing:
            return _ask(self.writes, ticket, sink)


class Workers:
    """A pool with one process for each of `devices`. Calling it does a task on an idle worker.

    Call it from one thread for each worker. Start those threads after the pool, since forking with threads is unsafe.
    """

    def __init__(self, job: Job, devices: Sequence[str], forks: bool) -> None:
        self._tickets = itertools.count()
        self._workers: list[_Worker] = []
        self._idle = queue.SimpleQueue[_Worker]()
        with _interrupts_ignored():
            for number, device in enumerate(devices):
                assignment = DeviceAssignment(device, is_spare=device in devices[:number])
                self._workers.append(_Worker(job, assignment, forks, self._workers))
                self._idle.put(self._workers[-1])

    @contextmanager
    def _idle_worker(self) -> Iterator[_Worker]:
        """Borrows an idle worker. One that fails is returned to the pool too, so that no thread waits for ever."""
        while True:
            chosen = self._idle.get()
            has_left = False
            try:
                if not chosen.has_started:
                    chosen.has_started = True
                    has_left = not _ask(chosen.tasks)
                if not has_left:
                    yield chosen
                    return
                chosen.process.kill()  # which frees what CUDA took for it
            finally:
                if not has_left:
                    self._idle.put(chosen)

    def __call__(self, task: Task) -> TaggedTask:
        ticket = next(self._tickets)
        with self._idle_worker() as chosen:
            done = _ask(chosen.tasks, ticket, task)
        return TaggedTask(done, lambda sink: chosen.write(ticket, sink))

    def close(self) -> None:
        for each in self._workers:
            each.process.kill()
        for each in self._workers:
            each.process.join()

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
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from torch_hmm.core.errors import UnavailableError
from torch_hmm.formats.writers.base import Bytes
from torch_hmm.jobs import worker
from torch_hmm.jobs.job import Job, Task, Totals
from torch_hmm.jobs.worker import DeviceAssignment, Reply, Sink


class WorkerKilledError(UnavailableError):
    """A worker process ended without an answer."""


class TaggedTask(NamedTuple):
    """A finished task. Its bytes stay in the process that made them, until `write` passes them to a sink."""

    done: Totals
    write: Callable[[Sink], Any]


def tag_in_this_process(job: Callable[[Task], tuple[Totals, list[Bytes]]], task: Task) -> TaggedTask:
    done, data = job(task)
    return TaggedTask(done, lambda sink: sink(data))


def can_fork(with_cuda: bool) -> bool:
    """Whether forking is safe. CUDA, macOS's system libraries and other threads' locks do not survive a fork."""
    return sys.platform == "linux" and hasattr(os, "fork") and not with_cuda and threading.active_count() == 1


@contextmanager
def interrupts_ignored() -> Iterator[None]:
    """Ignores Ctrl-C. A new process inherits that, and so prints no traceback if it is interrupted while importing."""
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            undo.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        elif sys.platform != "win32":  # another thread cannot set a handler, but its mask is inherited too
            resource_tracker.ensure_running()  # now, since its start clears the mask
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def _ask(connection: Connection, *request: Any) -> Any:
    """Send a request, if there is one, and wait for the reply."""
    try:
        if request:
            connection.send(request)
        reply: Reply = connection.recv()
    except (EOFError, OSError):
        raise WorkerKilledError("a worker process was killed, perhaps for lack of memory") from None
    for note in reply.notes:
        warnings.warn(note, stacklevel=1)
    if reply.error is not None:
        raise reply.error
    return reply.value


class WorkerProcess:
    """The parent's handle on one worker. A forked one must be told of the `others` that were forked before it."""

    def __init__(
        self, job: Job, assignment: DeviceAssignment, forks: bool, others: Sequence["WorkerProcess"] = ()
    ) -> None:
        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self.tasks, their_tasks = context.Pipe()
        self.writes, their_writes = context.Pipe()
        self.has_started = False
        self.device = assignment.device
        self._tickets = itertools.count()
        self._unwritten: set[int] = set()  # the tickets of the tasks whose bytes the worker still holds
        self._is_retired = False
        self._writing = threading.Lock()
        # While a worker holds a copy of our end of a pipe, the pipe does not close when we are killed.
        inherited = [end for each in (self, *others) for end in (each.tasks, each.writes)] if forks else []
        arguments = (job if forks else job.spec, assignment, their_tasks, their_writes, inherited)
        self.process = context.Process(target=worker.main, args=arguments, daemon=True)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's idle threads
            self.process.start()
        their_tasks.close()
        their_writes.close()

    def wait_for_start(self) -> int:
        """Waits until the worker has loaded its job. Returns the free bytes on its GPU, or 0 without one."""
        self.has_started = True
        return _ask(self.tasks)

    def tag(self, task: Task) -> TaggedTask:
        ticket = next(self._tickets)
        done = _ask(self.tasks, ticket, task)
        if not done.size:
            return TaggedTask(done, lambda sink: sink([]))
        self._unwritten.add(ticket)
        return TaggedTask(done, partial(self._write, ticket))

    def _write(self, ticket: int, sink: Sink) -> Any:
        with self._writing:
            result = _ask(self.writes, ticket, sink)
            self._unwritten.remove(ticket)
        self._end_if_done()
        return result

    def retire(self) -> None:
        """Ends the worker, which frees its GPU memory, as soon as it has written the tasks that it finished."""
        self._is_retired = True
        self._end_if_done()

    def _end_if_done(self) -> None:
        if self._is_retired and not self._unwritten:
            self.process.kill()


def stop_all(workers: Sequence[WorkerProcess]) -> None:
    for each in workers:
        each.process.kill()
    for each in workers:
        each.process.join()


class Workers:
    """A pool of `count` processes on the CPU. Calling it does a task on an idle worker.

    Call it from one thread for each worker. Start those threads after the pool, since forking with threads is unsafe.
    """

    def __init__(self, job: Job, count: int, forks: bool) -> None:
        self._workers: list[WorkerProcess] = []
        self._idle = queue.SimpleQueue[WorkerProcess]()
        with interrupts_ignored():
            for _ in range(count):
                self._workers.append(WorkerProcess(job, DeviceAssignment("cpu"), forks, self._workers))
                self._idle.put(self._workers[-1])

    def __call__(self, task: Task) -> TaggedTask:
        chosen = self._idle.get()
        try:
            if not chosen.has_started:
                chosen.wait_for_start()
            return chosen.tag(task)
        finally:
            self._idle.put(chosen)  # even one that failed, so that no thread waits for ever

    def close(self) -> None:
        stop_all(self._workers)

"""The main loop of a worker process. One thread does tasks, and another writes their bytes when the parent asks."""

import gc
import os
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, NoReturn

import torch

from torch_hmm.chain import backends
from torch_hmm.core.errors import TorchHmmError
from torch_hmm.core.startup import skip_unused_imports
from torch_hmm.formats.writers.base import Bytes
from torch_hmm.jobs.gpu_job import GpuJob
from torch_hmm.jobs.job import Job, JobSpec, Task
from torch_hmm.jobs.self_check import Record
from torch_hmm.jobs.tuning import single_threaded_torch

# Writes a task's bytes to the output. What it returns goes back to the parent.
Sink = Callable[[list[Bytes]], Any]


class Reply(NamedTuple):
    value: Any = None
    error: Exception | None = None
    notes: Sequence[str] = ()  # warnings, which the parent shows once for all workers


class DeviceAssignment(NamedTuple):
    """The device that a worker is to use."""

    device: str
    expected: Sequence[Record] = ()  # the CPU's records, for the self-check on a GPU


def _job_at(assignment: DeviceAssignment, spec: JobSpec) -> Job | GpuJob:
    if assignment.device != "cpu":
        return GpuJob(spec, assignment.device, assignment.expected)
    backends.prepare_cpu(spec.options.backend)
    return Job(spec, "cpu")


def _answer(connection: Connection, work: Callable[[], Any], notes: list[str]) -> None:
    try:
        reply = Reply(work(), notes=notes[:])
    except Exception as error:
        if not isinstance(error, TorchHmmError | OSError | MemoryError | torch.OutOfMemoryError):
            error.add_note(traceback.format_exc())  # a bug, whose traceback would stay in this process
        reply = Reply(error=error)
    notes.clear()
    connection.send(reply)


def _serve(connection: Connection, handle: Callable[..., Any], notes: list[str]) -> NoReturn:
    """Answers requests until the parent closes the connection or is killed, and then ends the process."""
    try:
        while True:
            request = connection.recv()
            _answer(connection, lambda: handle(*request), notes)  # noqa: B023
    finally:
        os._exit(0)


def main(
    job: Job | JobSpec,
    assignment: DeviceAssignment,
    tasks: Connection,
    writes: Connection,
    inherited: Sequence[Connection],
) -> NoReturn:
    """Runs a worker.

    A forked one gets the loaded job, and `inherited` connections to close. A spawned one gets a spec.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles that
    for connection in inherited:
        connection.close()
    skip_unused_imports()
    notes: list[str] = []
    warnings.showwarning = lambda message, *_: notes.append(str(message))  # type: ignore[assignment]
    unwritten: dict[int, list[Bytes]] = {}
    ready: Job | GpuJob | None = None

    def start() -> int:
        """Returns the free bytes on the worker's GPU, or 0 without one."""
        nonlocal ready
        ready = job if isinstance(job, Job) else _job_at(assignment, job)
        gc.freeze()  # a collection would walk, and after a fork copy, all that was imported
        return ready.free_bytes if isinstance(ready, GpuJob) else 0

    def tag(ticket: int, task: Task) -> Any:
        assert ready is not None
        done, data = ready(task)
        if done.size:
            unwritten[ticket] = data
        return done

    def write(ticket: int, sink: Sink) -> Any:
        return sink(unwritten.pop(ticket, []))

    threading.Thread(target=_serve, args=(writes, write, []), daemon=True).start()
    with single_threaded_torch():
        _answer(tasks, start, notes)
        _serve(tasks, tag, notes)

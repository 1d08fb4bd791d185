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
from torch_hmm.jobs.job import Job, JobSpec, Task
from torch_hmm.jobs.tuning import single_threaded_torch

_MIN_FREE_GPU_BYTES = 1 << 30  # for a chunk's tensors, beside CUDA's context

# Writes a task's bytes to the output. What it returns goes back to the parent.
Sink = Callable[[list[Bytes]], Any]


class Reply(NamedTuple):
    value: Any = None
    error: Exception | None = None
    notes: Sequence[str] = ()  # warnings, which the parent shows once for all workers


class DeviceAssignment(NamedTuple):
    """The device that a worker is to use."""

    device: str
    is_spare: bool  # another worker has the same GPU, so this one quits if the GPU is full


def device_or_cpu(device: str, asked: str) -> str:
    """Returns `device`, or "cpu" if the user asked for `auto` and CUDA does not start, as with an old driver."""
    if asked == "auto" and device != "cpu" and not torch.cuda.is_available():
        warnings.warn("a GPU is there, but CUDA does not start: tagging on the CPU", stacklevel=2)
        return "cpu"
    return device


def _job_at(assignment: DeviceAssignment, spec: JobSpec) -> Job | None:
    """Loads the job on the worker's device. Returns None for a spare worker whose GPU has too little free memory."""
    device = device_or_cpu(assignment.device, spec.options.device)
    if device == "cpu":
        backends.prepare_cpu(spec.options.backend)
        return Job(spec, device)
    try:
        torch.cuda.set_device(device)  # or else pinned memory would start CUDA on GPU 0 too
        free, _ = torch.cuda.mem_get_info(device)
        return None if assignment.is_spare and free < _MIN_FREE_GPU_BYTES else Job(spec, device)
    except RuntimeError as error:
        if assignment.is_spare and "out of memory" in str(error):
            return None
        raise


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
    ready: Job | None = None

    def start() -> bool:
        nonlocal ready
        ready = job if isinstance(job, Job) else _job_at(assignment, job)
        gc.freeze()  # a collection would walk, and after a fork copy, all that was imported
        return ready is not None

    def tag(ticket: int, task: Task) -> Any:
        assert ready is not None
        done, data = ready(task)
        if data:
            unwritten[ticket] = data
        return done

    def write(ticket: int, sink: Sink) -> Any:
        return sink(unwritten.pop(ticket, []))

    threading.Thread(target=_serve, args=(writes, write, []), daemon=True).start()
    with single_threaded_torch():
        _answer(tasks, start, notes)
        _serve(tasks, tag, notes)

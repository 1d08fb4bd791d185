"""A job on this machine's cores and GPUs."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import chain
from typing import NamedTuple

from torch_hmm.chain import backends
from torch_hmm.formats.sources import is_pipe
from torch_hmm.jobs import capacity
from torch_hmm.jobs.device_choice import choose_device
from torch_hmm.jobs.gpu_job import FallbackJob
from torch_hmm.jobs.gpu_workers import GpuWorkers
from torch_hmm.jobs.inputs import InputWatch
from torch_hmm.jobs.job import Task, Totals
from torch_hmm.jobs.options import JobOptions
from torch_hmm.jobs.ordering import count_ahead, in_order
from torch_hmm.jobs.outputs.base import Output
from torch_hmm.jobs.self_check import expected_records
from torch_hmm.jobs.workers import Workers, can_fork, tag_in_this_process

SMALL_BYTES = 200_000  # of input that is not worth a fork
SMALL_BYTES_TO_SPAWN = 5_000_000  # a spawned worker imports torch again


class LocalDevices(NamedTuple):
    gpus: list[str]  # none for a job on the CPU
    note: str | None = None  # why `--device auto` chose so


def _max_workers(options: JobOptions, gpus: int, forks: bool) -> int:
    return options.workers or capacity.default_workers(gpus, forks)


def local_devices(options: JobOptions) -> LocalDevices:
    """The GPUs that the job will use. This does not start CUDA."""
    gpus = capacity.gpus_for(options.device)
    if not gpus:
        return LocalDevices([])
    cores = capacity.usable_cores()  # more workers than cores are no faster
    cpu_workers = min(cores, _max_workers(options, 0, can_fork(with_cuda=False)))
    gpu_workers = min(cores, _max_workers(options, len(gpus), forks=False))
    choice = choose_device(options, cpu_workers, gpu_workers)
    return LocalDevices(gpus if choice.uses_gpus else [], choice.note)


def run_locally(output: Output, devices: LocalDevices, inputs: InputWatch) -> Iterator[Totals]:
    """Tags and writes the remaining tasks, and yields the totals after each.

    The parent does the first tasks itself, and starts workers only once the input has proved large enough.
    """
    job = output.job
    options = job.spec.options
    gpus = devices.gpus
    forks = can_fork(with_cuda=bool(gpus))
    count = _max_workers(options, len(gpus), forks)
    small = SMALL_BYTES if forks else SMALL_BYTES_TO_SPAWN
    has_pipe = any(map(is_pipe, options.sources))
    expected = expected_records(job.spec) if gpus else []
    parent_job = FallbackJob(job.spec, gpus, expected) if gpus else job
    tasks = inputs.checked(output.tasks())

    first: Task | None = next(tasks, None)
    if inputs.size < small:
        while first is not None and (small := small - sum(piece.size for piece in first.pieces)) > 0:
            yield from output.write([tag_in_this_process(parent_job, first)], threads=0)
            first = next(tasks, None)
    if first is None:
        return

    if devices.note:  # only now, since the choice does not matter for a few lines
        warnings.warn(devices.note, stacklevel=1)
    tasks = chain([first], tasks)
    if not has_pipe:  # reading ahead in a pipe would hold back the answers to a slow producer
        count, tasks = count_ahead(tasks, count)
    if not gpus and (forks or count == 1):
        backends.prepare_cpu(options.backend)
    if count == 1:
        yield from output.write(in_order(partial(tag_in_this_process, parent_job), tasks, threads=1), threads=1)
        return
    with closing(GpuWorkers(job, gpus, count, expected) if gpus else Workers(job, count, forks)) as workers:
        yield from output.write(in_order(workers, tasks, count), count)

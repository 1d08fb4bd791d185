"""A job on this machine's cores and GPUs."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain

from torch_hmm.chain import backends
from torch_hmm.formats.sources import paths_in
from torch_hmm.jobs import capacity
from torch_hmm.jobs.job import Job, Task, Totals
from torch_hmm.jobs.ordering import in_order
from torch_hmm.jobs.outputs.base import Output
from torch_hmm.jobs.worker import device_or_cpu
from torch_hmm.jobs.workers import Workers, can_fork, tag_in_this_process

SMALL_BYTES = 200_000  # of input that is not worth a fork
SMALL_BYTES_TO_SPAWN = 5_000_000  # a spawned worker imports torch again


def _known_size(sources: Sequence[str]) -> int:
    """A lower bound on the input's size in bytes. A pipe or a compressed file may turn out far larger."""
    return sum(os.path.getsize(path) for source in sources for path in paths_in(source) if os.path.isfile(path))


def _job_on(job: Job, gpus: list[str]) -> Job:
    """The job for the parent to run itself, on the first of `gpus` if there is one."""
    return Job(job.spec, device_or_cpu(gpus[0], job.spec.options.device)) if gpus else job


def run_locally(output: Output, gpus: list[str]) -> Iterator[Totals]:
    """Tags and writes the remaining tasks, and yields the totals after each.

    The parent does the first tasks itself, and starts workers only once the input has proved large enough.
    """
    job = output.job
    options = job.spec.options
    forks = can_fork(with_cuda=bool(gpus))
    count = options.workers or capacity.default_workers(len(gpus), forks)
    small = SMALL_BYTES if forks else SMALL_BYTES_TO_SPAWN
    tasks = output.tasks()

    first: Task | None = next(tasks, None)
    if _known_size(options.sources) < small:
        # Starting CUDA takes longer than the CPU needs for so little, unless a GPU was asked for.
        needs_gpu = options.device != "auto" or options.backend == "triton"
        parent_job = None
        while first is not None and (small := small - sum(piece.size for piece in first.pieces)) > 0:
            parent_job = parent_job or _job_on(job, gpus if needs_gpu else [])
            yield from output.write([tag_in_this_process(parent_job, first)], threads=0)
            first = next(tasks, None)
    if first is None:
        return

    tasks = chain([first], tasks)
    if not gpus and (forks or count == 1):
        backends.prepare_cpu(options.backend)
    if count == 1:
        yield from output.write(in_order(partial(tag_in_this_process, _job_on(job, gpus)), tasks, threads=1), threads=1)
        return
    with closing(Workers(job, capacity.devices_of_workers(count, gpus), forks)) as workers:
        yield from output.write(in_order(workers, tasks, count), count)

"""Runs a job on Ray Data. Ray tasks cut the files into pieces, and a pool of actors tags these into shards."""

import os
import pickle
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple

import torch

from torch_hmm.core.devices import named_device
from torch_hmm.core.errors import InputError, TorchHmmError, UnavailableError
from torch_hmm.formats.readers.base import ReadOptions
from torch_hmm.formats.reading import read_bundles
from torch_hmm.jobs.capacity import gpus_for
from torch_hmm.jobs.device_choice import choose_device, known_size
from torch_hmm.jobs.gpu_job import FallbackJob
from torch_hmm.jobs.job import Job, JobSpec, Task, Totals
from torch_hmm.jobs.local_ray import cluster_address, ray_session
from torch_hmm.jobs.ordering import count_ahead
from torch_hmm.jobs.outputs.shards import ShardNames, ShardOutput
from torch_hmm.jobs.self_check import Record, expected_records

_READER_CPUS = 0.2  # an actor leaves twice this much, so that a reader can always be scheduled
_MAX_ACTORS_PER_GPU = 8  # fewer than local workers, since an actor cannot quit if its GPU is full


class Actors(NamedTuple):
    number: int
    gpu_share: float  # of each; 0 on CPUs


def actors_for(cpus: int, gpus: int) -> Actors:
    """Plans one actor for each CPU. With GPUs, each GPU is shared by the same number of actors."""
    if not gpus:
        return Actors(max(1, cpus), 0)
    per_gpu = min(max(1, cpus // gpus), _MAX_ACTORS_PER_GPU)
    return Actors(gpus * per_gpu, 1000 // per_gpu / 1000)  # rounded down, so that they all fit


@contextmanager
def _collected_notes() -> Iterator[list[str]]:
    notes: list[str] = []

    def collect(message: Warning | str, category: type[Warning], *_: Any) -> None:
        if category is UserWarning:  # and not Ray's own
            notes.append(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = collect  # type: ignore[assignment]
        yield notes


def _row(work: Task | Totals | Exception, notes: list[str]) -> dict[str, list[bytes]]:
    """Pickles `work` and the notes so far into one row of a Ray dataset, and clears `notes`."""
    row = {"work": [pickle.dumps((work, notes))]}
    notes.clear()
    return row


def _cut(
    batch: Mapping[str, Any],
    files: Sequence[str],
    options: ReadOptions,
    names: ShardNames,
    folder: str,
) -> Iterator[dict[str, list[bytes]]]:
    """Yields one row for each task. Errors and notes travel as rows too, so that Ray does not wrap them."""
    for number in batch["item"].tolist():
        with _collected_notes() as notes:
            try:
                for task in names.tasks(number, read_bundles([files[number]], options, folder)):
                    yield _row(task, notes)
            except (TorchHmmError, OSError) as error:
                yield _row(error, notes)
            if notes:
                yield _row(Totals(), notes)


class _ShardWriter:
    """An actor. It is given the CPU's `expected` records if it has a GPU.

    Ray Data cannot take a task back, so under `--device auto` an actor whose GPU fails goes on with its own core.
    """

    def __init__(self, spec: JobSpec, expected: Sequence[Record] | None) -> None:
        torch.set_num_threads(1)
        # Ray shows an actor only its own GPU.
        self._job = Job(spec, "cpu") if expected is None else FallbackJob(spec, ["cuda:0"], expected)

    def __call__(self, batch: Mapping[str, Any]) -> dict[str, list[bytes]]:
        work, earlier_notes = pickle.loads(batch["work"][0].as_py())
        with _collected_notes() as notes:
            notes += earlier_notes
            try:
                outcome = self._job(work)[0] if isinstance(work, Task) else work
            except (TorchHmmError, OSError) as error:
                outcome = error
            return _row(outcome, notes)


def _gpu_index(device: str) -> int | None:
    named = None if device == "auto" else named_device(device)
    return named.index if named is not None and named.type == "cuda" else None


def _useful_actors(output: ShardOutput, planned: int) -> int:
    """`planned`, or the number of tasks if that is smaller."""
    if known_size(output.sources) > 2 * planned * output.reading.piece_bytes:
        return planned  # counting would only delay a large job
    bundles = chain.from_iterable(read_bundles([source], output.reading) for source in output.sources)
    with warnings.catch_warnings(action="ignore"):  # the job itself gives the notes
        return max(1, count_ahead(bundles, planned)[0])


def _dataset(ray: Any, output: ShardOutput) -> Any:
    """Builds the Ray Data pipeline, from the numbers of the input files to the outcome of each task."""
    spec = output.job.spec
    device = spec.options.device
    resources = ray.cluster_resources()
    gpus = 0 if device == "cpu" else int(resources.get("GPU", 0))
    if device not in ("auto", "cpu") and not gpus:
        raise UnavailableError(f"the device {device} was asked for, but Ray finds no GPU")
    index = _gpu_index(device)
    if index is not None and cluster_address(spec.options.ray_address) and (index or gpus > 1):
        raise InputError(f"Ray chooses among a cluster's GPUs itself: give --device cuda, not {device}")
    cpus = int(resources.get("CPU", 1))
    if gpus:
        choice = choose_device(spec.options, actors_for(cpus, 0).number, actors_for(cpus, gpus).number)
        gpus = gpus if choice.uses_gpus else 0
        if choice.note:
            warnings.warn(choice.note, stacklevel=1)
    actors = actors_for(cpus, gpus)

    files = output.sources
    numbers = ray.data.from_items(list(range(len(files))), override_num_blocks=len(files))
    numbers.context.target_max_block_size = 1  # each piece goes on as soon as it is cut
    tasks = numbers.map_batches(
        _cut,
        fn_args=(files, output.reading, output.names, os.getcwd()),
        batch_size=1,
        num_cpus=_READER_CPUS,
    )
    return tasks.map_batches(
        _ShardWriter,
        fn_constructor_args=(spec, expected_records(spec) if gpus else None),
        compute=ray.data.ActorPoolStrategy(size=_useful_actors(output, actors.number)),
        batch_size=1,
        batch_format="pyarrow",
        num_cpus=1 - 2 * _READER_CPUS,
        num_gpus=actors.gpu_share,
    )


def _outcomes(dataset: Any) -> Iterator[Totals]:
    for row in dataset.iter_rows():
        outcome, notes = pickle.loads(row["work"])
        for note in notes:
            warnings.warn(note, stacklevel=1)
        if isinstance(outcome, Exception):
            raise outcome
        yield outcome


def run_on_ray(output: ShardOutput) -> Iterator[Totals]:
    """Tags and writes the remaining shards on Ray, and yields the totals after each."""
    options = output.job.spec.options
    gpu = _gpu_index(options.device)
    if gpu is not None and cluster_address(options.ray_address) is None:
        gpus_for(options.device)  # refuses one that is not there
    with ray_session(options.ray_address, gpu) as ray:
        output.make_folder()
        try:
            yield from output.count(_outcomes(_dataset(ray, output)))
        except ray.exceptions.RayError as error:
            raise UnavailableError(f"Ray gave up: {str(error).strip().splitlines()[-1]}") from None

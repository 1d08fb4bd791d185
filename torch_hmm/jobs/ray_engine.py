"""A job on Ray Data. Tasks cut the files into pieces, and a pool of actors tags these into shards."""

import os
import pickle
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import torch

from torch_hmm.core.errors import TorchHmmError, UnavailableError
from torch_hmm.formats.readers.base import ReadOptions
from torch_hmm.formats.reading import read_pieces
from torch_hmm.formats.sources import name_of
from torch_hmm.jobs.job import Done, Job, JobSpec
from torch_hmm.jobs.local_ray import ray_session
from torch_hmm.jobs.outputs.shards import ShardNames, ShardOutput

_READER_CPUS = 0.2  # an actor leaves twice this much, so that a reader always finds room
_MOST_ACTORS_FOR_A_GPU = 8  # fewer than local workers, since one that finds no room on its GPU cannot leave


class Actors(NamedTuple):
    number: int
    gpu_share: float  # of each; 0 on CPUs


def actors_for(cpus: int, gpus: int) -> Actors:
    """One for each CPU. With GPUs, the same number of them shares each."""
    if not gpus:
        return Actors(max(1, cpus), 0)
    for_each = min(max(1, cpus // gpus), _MOST_ACTORS_FOR_A_GPU)
    return Actors(gpus * for_each, 1000 // for_each / 1000)  # rounded down, so that they all fit


def _cut(
    batch: Mapping[str, Any],
    files: Sequence[str],
    options: ReadOptions,
    names: ShardNames,
    folder: str,
) -> Iterator[dict[str, list[bytes]]]:
    """One row for each task. An error of ours travels as a row too, so that it arrives as it was raised."""
    for number in batch["item"].tolist():
        try:
            pieces = read_pieces([os.path.join(folder, files[number])], options)
            for task in names.tasks(number, (piece._replace(file=name_of(files[number])) for piece in pieces)):
                yield {"work": [pickle.dumps(task)]}
        except (TorchHmmError, OSError) as error:
            yield {"work": [pickle.dumps(error)]}


class _ShardWriter:
    def __init__(self, spec: JobSpec, device: str) -> None:
        torch.set_num_threads(1)
        self._job = Job(spec, device)

    def __call__(self, batch: Mapping[str, Any]) -> dict[str, list[bytes]]:
        work = pickle.loads(batch["work"][0].as_py())
        try:
            outcome = work if isinstance(work, Exception) else self._job(work)[0]
        except (TorchHmmError, OSError) as error:
            outcome = error
        return {"outcome": [pickle.dumps(outcome)]}


def _dataset(ray: Any, output: ShardOutput) -> Any:
    spec = output.job.spec
    device = spec.options.device
    resources = ray.cluster_resources()
    gpus = 0 if device == "cpu" else int(resources.get("GPU", 0))
    if device not in ("auto", "cpu") and not gpus:
        raise UnavailableError(f"the device {device} was asked for, but Ray finds no GPU")
    actors = actors_for(int(resources.get("CPU", 1)), gpus)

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
        fn_constructor_args=(spec, "cuda" if gpus else "cpu"),
        compute=ray.data.ActorPoolStrategy(size=actors.number),
        batch_size=1,
        batch_format="pyarrow",
        num_cpus=1 - 2 * _READER_CPUS,
        num_gpus=actors.gpu_share,
    )


def _outcomes(dataset: Any) -> Iterator[Done]:
    for row in dataset.iter_rows():
        outcome = pickle.loads(row["outcome"])
        if isinstance(outcome, Exception):
            raise outcome
        yield outcome


def run_on_ray(output: ShardOutput) -> Iterator[Done]:
    """Tag and write all that is left."""
    with ray_session(output.job.spec.options.ray_address) as ray:
        output.make_folder()
        try:
            yield from output.count(_outcomes(_dataset(ray, output)))
        except ray.exceptions.RayError as error:
            raise UnavailableError(f"Ray gave up: {str(error).strip().splitlines()[-1]}") from None

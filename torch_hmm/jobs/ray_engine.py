"""A job on Ray Data. Tasks read the files, and a pool of actors tags their chunks into shards.

A shard's name follows from its place in the input, and it appears by a rename. So a chunk that Ray runs
again, after a worker died, replaces its own shard and nothing is lost or repeated.
"""

import io
import os
import pickle
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from torch_hmm.core.errors import InputError, TorchHmmError, UnavailableError
from torch_hmm.formats.decoding import BLOCK_BYTES, name_of
from torch_hmm.formats.readers import Chunk, ReadOptions, read_chunks
from torch_hmm.jobs.job import Job, JobOptions
from torch_hmm.jobs.local_ray import ray_session
from torch_hmm.jobs.output import StreamOutput, work_files
from torch_hmm.jobs.progress import Done, Progress
from torch_hmm.tagger.model_file import shipped
from torch_hmm.tagger.tagger import load

_SHARD_BYTES = 4 * BLOCK_BYTES  # of input
_READER_CPUS = 0.2  # an actor leaves twice this much, so that a reader always finds room
_UNFINISHED = ".unfinished"


def _row(shard: str, work: Chunk | Exception) -> dict[str, Any]:
    return {"work": [pickle.dumps((shard, work))]}


def _read(
    batch: Mapping[str, Any], files: Sequence[str], options: ReadOptions, folder: str
) -> Iterator[dict[str, Any]]:
    """One row for each chunk. An error of ours travels as a row too, so that it arrives as it was raised."""
    for number in batch["item"].tolist():
        try:
            for place, chunk in enumerate(read_chunks([os.path.join(folder, files[number])], options)):
                yield _row(f"part-{number:05d}-{place:07d}", Chunk(name_of(files[number]), chunk.lines))
        except (TorchHmmError, OSError) as error:
            yield _row("", error)


class _ShardWriter:
    def __init__(self, model: str, backend: str, options: JobOptions, device: str, folder: Path) -> None:
        torch.set_num_threads(1)
        self.job, self.folder = Job(load(model, device, backend=backend, units=options.units), options), folder
        self.suffix = f".{options.format}{'.gz' * options.compress}"

    def _write(self, name: str, chunk: Chunk) -> Done:
        shard = self.folder / (name + self.suffix)
        if shard.exists():
            return Done(0, len(chunk), len(self.job.check(chunk)[1]))
        output = StreamOutput(data := io.BytesIO(), self.job)
        list(output.write([self.job(chunk)]))
        unfinished = self.folder / f"{name}.{os.getpid()}{_UNFINISHED}"
        with open(unfinished, "wb") as file:
            file.write(data.getbuffer())
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(shard)
        return output.done

    def __call__(self, batch: Mapping[str, Any]) -> dict[str, list[bytes]]:
        name, work = pickle.loads(batch["work"][0].as_py())
        try:
            outcome = self._write(name, work) if name else work
        except (TorchHmmError, OSError) as error:
            outcome = error
        return {"outcome": [pickle.dumps(outcome)]}


class RayOutput:
    """A folder of shards, which appears when all of them are there."""

    def __init__(self, path: Path, job: Job, model: str, fingerprint: Mapping[str, Any], resume: bool) -> None:
        if any(digest is None for _, digest in fingerprint["input"]):
            raise InputError("--engine ray needs files as input, not a pipe")
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path} exists, and --engine ray writes a new folder of shards")
        self.path, self.job, self.done = path, job, Done()
        self.model = model if model in shipped() else os.path.abspath(model)
        self.partial, log, _ = work_files(path)
        self.progress = Progress(log, fingerprint, resume)

    def run(self, files: Sequence[str], options: ReadOptions, device: str, address: str | None) -> Iterator[int]:
        """Yields the number of lines in each shard, once it is written."""
        try:
            if self.partial.is_dir() and not self.progress.is_resumed:
                shutil.rmtree(self.partial)
            with ray_session(address) as ray:
                self.partial.mkdir(exist_ok=True)
                try:
                    for row in self._dataset(ray, files, options, device).iter_rows():
                        outcome = pickle.loads(row["outcome"])
                        if isinstance(outcome, Exception):
                            raise outcome
                        self.done = Done(*map(sum, zip(self.done, outcome, strict=True)))
                        yield outcome.lines
                except ray.exceptions.RayError as error:
                    raise UnavailableError(f"Ray gave up: {str(error).strip().splitlines()[-1]}") from None
            for leftover in self.partial.glob("*" + _UNFINISHED):
                leftover.unlink()
            self.partial.replace(self.path)
        finally:
            if self.partial.is_dir() and any(self.partial.iterdir()):
                self.progress.file.close()
            else:
                shutil.rmtree(self.partial, ignore_errors=True)
                self.progress.remove()

    def _dataset(self, ray: Any, files: Sequence[str], options: ReadOptions, device: str) -> Any:
        resources = ray.cluster_resources()
        gpus = 0 if device == "cpu" else int(resources.get("GPU", 0))
        if device not in ("auto", "cpu") and not gpus:
            raise UnavailableError(f"the device {device} was asked for, but Ray finds no GPU")
        dataset = ray.data.from_items(list(range(len(files))), override_num_blocks=len(files))
        dataset.context.target_max_block_size = 1  # each chunk goes on as soon as it is read
        return dataset.map_batches(
            _read,
            fn_args=(files, replace(options, block_bytes=_SHARD_BYTES), os.getcwd()),
            batch_size=1,
            num_cpus=_READER_CPUS,
        ).map_batches(
            _ShardWriter,
            fn_constructor_args=(
                self.model,
                self.job.tagger.backend,
                self.job.options,
                "cuda" if gpus else "cpu",
                self.partial,
            ),
            compute=ray.data.ActorPoolStrategy(size=gpus or max(1, int(resources.get("CPU", 1)))),
            batch_size=1,
            batch_format="pyarrow",
            num_cpus=1 - 2 * _READER_CPUS,
            num_gpus=1 if gpus else 0,
        )

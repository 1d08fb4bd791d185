"""`torch-hmm tag`, from its options to its output."""

import ctypes
import dataclasses
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from torch_hmm.core.errors import InputError
from torch_hmm.formats.decoding import BLOCK_BYTES, STDIN, check_encoding, extension, read_word_lists
from torch_hmm.formats.readers import Chunk, ReadOptions, check_exist, read_chunks
from torch_hmm.formats.writers import FORMATS
from torch_hmm.jobs import ordering, workers
from torch_hmm.jobs.job import Job, JobOptions, Result
from torch_hmm.jobs.output import FileOutput, StreamOutput, work_files
from torch_hmm.jobs.progress import Done, check_is_no_input, fingerprint
from torch_hmm.jobs.ray_engine import RayOutput
from torch_hmm.tagger import model_file
from torch_hmm.tagger.batch import chunk_lines
from torch_hmm.tagger.tagger import load

_MOST_WORKERS = 8  # more than one reader and one writer can keep busy
_SMALL_BYTES = 200_000  # of input that is not worth a fork
_GPU_WORKERS = 3  # one chunk on the device, while the next is prepared and the last is written
_UNWRITABLE = ("xlsx", "xls", "ods", "xml", "zip", "bz2", "xz", "zst")


@dataclasses.dataclass(frozen=True)
class Plan:
    """The command's options, which `cli/tag.py` explains."""

    files: list[str]
    model: str
    output: str | None
    format: str | None
    input_format: str | None
    column: str | None
    keep: list[str]
    positions: bool
    encoding: str | None
    confidence: bool
    nbest: int
    units: str | None
    given: list[str]
    resume: bool
    device: str
    backend: str
    workers: int | None
    engine: str
    ray_address: str | None


def _target(plan: Plan) -> Path | None:
    """The file to make, or None where the output is a stream: standard output, a pipe or a device."""
    output, on_ray = plan.output, plan.engine == "ray"
    if plan.ray_address and not on_ray:
        raise InputError("--ray-address goes with --engine ray")
    if output and os.path.isdir(output) and not on_ray:
        raise InputError(f"{output} is a folder, not a file")
    is_device = output and os.path.exists(output) and not (os.path.isfile(output) or os.path.isdir(output))
    if not output or output == STDIN or is_device or output.startswith(("/dev/fd/", "/dev/std")):
        if plan.resume or on_ray:
            raise InputError(f"{'--engine ray needs a folder' if on_ray else '--resume needs a file'} as -o")
        return None
    target = Path(os.path.realpath(output))
    if not target.parent.is_dir():
        raise InputError(f"cannot write {output}: its folder does not exist")
    return target


def _job_options(plan: Plan, to_file: bool) -> JobOptions:
    named = {"pq": "parquet"}.get(ending := extension(plan.output or ""), ending)
    on_terminal = plan.output in (None, STDIN) and os.isatty(1)
    kind = plan.format or (named if named in FORMATS else "table" if on_terminal else "jsonl")
    compress = (plan.output or "").lower().endswith(".gz")
    if (ending in _UNWRITABLE and not plan.format) or (compress and FORMATS[kind].needs_finishing):
        raise InputError(
            f"cannot write {plan.output}: use .parquet, or .jsonl, .csv, .tsv or .conll with or without .gz"
        )
    return JobOptions(
        format=kind,
        compress=compress,
        to_file=to_file,
        confidence=plan.confidence,
        nbest=plan.nbest,
        positions=plan.positions or plan.engine == "ray",
        keep=tuple(dict.fromkeys(plan.keep)),
        given=tuple(plan.given),
        units=read_word_lists(plan.units) if plan.units else {},
    )


def _keep_freed_memory() -> None:
    """glibc hands large blocks back at once, and every chunk would then pay for fresh pages."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        trim_threshold, mmap_threshold = -1, -3  # mallopt(3)
        libc.mallopt(trim_threshold, 256 << 20)
        libc.mallopt(mmap_threshold, 32 << 20)


@contextmanager
def _one_core_a_chunk() -> Iterator[int]:
    """Whole chunks side by side use cores better than each small operation split among them."""
    cores = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield cores
    finally:
        torch.set_num_threads(cores)


def _follow(lines: Iterator[int], output: Any, has_bar: bool = True) -> Done:
    bar = None
    try:
        with closing(lines):  # type: ignore[type-var]
            if sys.stderr.isatty() and has_bar:
                bar = tqdm(initial=output.done.lines, unit=" lines", unit_scale=True, delay=0.2)
            for count in lines:
                if bar is not None:
                    bar.update(count)
    except BaseException as error:
        if not isinstance(output, StreamOutput) and output.partial.exists():
            error.add_note(f"the work so far is in {output.partial.name}, and --resume goes on from there")
        raise
    finally:
        if bar is not None:
            bar.close()
    return output.done


def _run_here(plan: Plan, job: Job, reading: ReadOptions, cores: int, target: Path | None, job_id: Any) -> Done:
    device, sources = job.tagger.device, plan.files or [STDIN]
    count = plan.workers or (_GPU_WORKERS if device.type == "cuda" else min(cores, _MOST_WORKERS))
    scale = chunk_lines(device) // chunk_lines(torch.device("cpu"))
    chunks = read_chunks(sources, dataclasses.replace(reading, block_bytes=BLOCK_BYTES * scale))
    is_small = all(os.path.isfile(source) for source in sources) and sum(map(os.path.getsize, sources)) < _SMALL_BYTES
    with ExitStack() as stack:
        work: Callable[[Chunk], Result] = job
        forked = stack.enter_context(ExitStack())
        if workers.CAN_FORK and device.type == "cpu" and count > 1 and not is_small:
            work = forked.enter_context(closing(workers.Workers(job, count)))

        def results(done: Done) -> Iterator[Result]:
            yield from ordering.in_order(work, ordering.after(chunks, done.lines), count)
            forked.close()  # their memory is free before a format's last step needs its own

        if target:
            file = FileOutput(target, job, job_id, plan.resume)
            return _follow(file.write(results(file.done)), file)
        named = None if plan.output == STDIN else plan.output
        stream = stack.enter_context(open(named or 1, "ab" if named else "wb", 0, closefd=bool(named)))
        output = StreamOutput(stream, job)
        return _follow(output.write(results(output.done)), output, has_bar=not stream.isatty())


def run_plan(plan: Plan) -> Done:
    sources, on_ray = plan.files or [STDIN], plan.engine == "ray"
    inputs = [*sources, *filter(None, [plan.units])]
    check_exist(inputs)
    check_encoding(plan.encoding)
    target, model = _target(plan), model_file.locate(plan.model)
    check_is_no_input([target, *work_files(target)] if target else [1], [*inputs, model])
    options = _job_options(plan, to_file=target is not None)
    reading = ReadOptions(plan.column, options.keep + options.given, plan.encoding, plan.input_format)
    settings = {"output": dataclasses.asdict(options), "input": dataclasses.asdict(reading), "engine": plan.engine}
    job_id = fingerprint(sources, model, settings) if target else {}

    _keep_freed_memory()
    with _one_core_a_chunk() as cores:
        job = Job(load(model, "cpu" if on_ray else plan.device, backend=plan.backend, units=options.units), options)
        if not (on_ray and target):
            return _run_here(plan, job, reading, cores, target, job_id)
        shards = RayOutput(target, job, plan.model, job_id, plan.resume)
        return _follow(shards.run(sources, reading, plan.device, plan.ray_address), shards)

"""`torch-hmm tag`, from its options to its output."""

import dataclasses
import shutil
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from torch_hmm.core.errors import InputError
from torch_hmm.formats.encodings import check_encoding
from torch_hmm.formats.reading import check_inputs
from torch_hmm.formats.sources import Source, check_exist
from torch_hmm.formats.toml_files import read_toml, read_word_lists
from torch_hmm.jobs.device_choice import estimated_size
from torch_hmm.jobs.inputs import InputWatch, check_is_no_input
from torch_hmm.jobs.job import Job, JobSpec, Totals
from torch_hmm.jobs.local_engine import LocalDevices, local_devices, run_locally
from torch_hmm.jobs.options import JobOptions, target_of
from torch_hmm.jobs.outputs.base import Output
from torch_hmm.jobs.outputs.file import FileOutput
from torch_hmm.jobs.outputs.shards import ShardOutput, check_is_free
from torch_hmm.jobs.outputs.stream import STANDARD_OUTPUT, StreamOutput
from torch_hmm.jobs.progress import Progress, check_same_kind, fingerprint, has_pipes, work_files
from torch_hmm.jobs.ray_engine import run_on_ray
from torch_hmm.jobs.tuning import single_threaded_torch
from torch_hmm.tagger import pretrained

PIECE_BYTES = 1_500_000  # of text to tag: about 40,000 lines
_LARGE_PIECE_FACTOR = 3  # a larger piece keeps a GPU busy, and makes a shard worth a file
_LARGE_INPUT_BYTES = 150_000_000  # has enough large pieces for all workers, and more of a large piece's lines repeat
_MAX_NBEST_AT_FULL_SIZE = 4  # a larger `--nbest` makes a piece smaller, since its records wait in memory
# These change how a job runs, or are in its fingerprint by their content.
_NOT_IN_FINGERPRINT = ("files", "model", "output", "resume", "device", "backend", "workers", "engine", "ray_address")


def _spec(options: JobOptions) -> JobSpec:
    """Checks all that can be checked before any work, and reads the user's files of units and foods."""
    custom_files = [file for file in (options.units, options.foods) if file]
    check_exist(options.sources, folders_too=True)
    check_exist(custom_files)
    check_encoding(options.encoding)
    target = target_of(options)
    model = pretrained.locate(options.model)
    inputs: list[Source] = [*options.sources, *custom_files, model]
    if target.path:
        check_is_no_input([target.path, *work_files(target.path)], inputs, cleared=work_files(target.path).partial)
    else:
        check_is_no_input([STANDARD_OUTPUT], inputs)
    units = read_word_lists(options.units) if options.units else {}
    foods = read_toml(options.foods) if options.foods else None
    model_name = options.model if options.model in pretrained.shipped() else str(model.absolute())
    return JobSpec(options, target, model_name, units, foods)


def _piece_bytes(spec: JobSpec, on_gpus: bool) -> int:
    is_large = on_gpus or spec.target.is_folder or estimated_size(spec.options.sources) >= _LARGE_INPUT_BYTES
    size = PIECE_BYTES * _LARGE_PIECE_FACTOR if is_large else PIECE_BYTES
    return size * _MAX_NBEST_AT_FULL_SIZE // max(spec.options.nbest, _MAX_NBEST_AT_FULL_SIZE)


def _progress(spec: JobSpec, path: Path, piece_bytes: int) -> Progress:
    options = spec.options
    settings = {key: value for key, value in dataclasses.asdict(options).items() if key not in _NOT_IN_FINGERPRINT}
    if not options.amount_columns:  # so that a job from before this flag existed still resumes
        del settings["amount_columns"]
    settings.update(format=spec.target.format, shards=spec.target.is_folder, units=spec.units, foods=spec.foods)
    job = fingerprint(options.sources, pretrained.locate(spec.model), settings)
    if options.engine == "ray" and has_pipes(job):
        raise InputError("--engine ray needs files as input, not a pipe")
    return Progress(work_files(path).log, job, piece_bytes, options.resume)


def _output(job: Job, piece_bytes: int) -> Output:
    target = job.spec.target
    if target.path is None:
        return StreamOutput(job, piece_bytes)
    if target.is_folder:
        check_is_free(target.path)
    check_same_kind(target.path, target.is_folder)
    kind = ShardOutput if target.is_folder else FileOutput
    return kind(job, target.path, _progress(job.spec, target.path, piece_bytes))


def _follow(steps: Iterator[Totals], output: Output) -> None:
    """Runs the steps to their end, with a progress bar if standard error is a terminal."""
    if not sys.stderr.isatty() or output.is_terminal:
        for _ in steps:
            pass
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would make a fork unsafe
    with tqdm(initial=output.done.lines, unit=" lines", unit_scale=True, delay=0.2) as bar:
        for done in steps:
            bar.update(done.lines - bar.n)


def _steps(output: Output, devices: LocalDevices, inputs: InputWatch) -> Iterator[Totals]:
    """Runs the job on its engine, and then makes sure that the input is still what it was."""
    if not (output.job.spec.options.engine == "ray" and isinstance(output, ShardOutput)):
        yield from run_locally(output, devices, inputs)
        inputs.check_all()
        return
    yield from run_on_ray(output)
    try:
        inputs.check_all()
    except InputError:
        shutil.rmtree(output.names.folder)  # Ray's readers are not watched, so any shard may hold the changed input
        raise


def run_job(options: JobOptions) -> Totals:
    """Runs a whole job and returns its totals. After an error, finished work is kept for `--resume`."""
    spec = _spec(options)
    inputs = InputWatch(options.sources, any_extension=bool(options.input_format))
    devices = LocalDevices([]) if options.engine == "ray" else local_devices(options)
    with single_threaded_torch():
        job = Job(spec, "cpu")
        check_inputs(options.sources, options.reading(PIECE_BYTES))
        output = _output(job, _piece_bytes(spec, bool(devices.gpus)))
        try:
            with closing(_steps(output, devices, inputs)) as steps:  # type: ignore[type-var]
                _follow(steps, output)
            output.finish()
        except BaseException as error:
            if left := output.close():
                error.add_note(f"the work so far is in {left.name}, and --resume goes on from there")
            raise
        output.close()
    return output.done

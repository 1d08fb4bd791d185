"""What a job is asked to do."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from torch_hmm.core.errors import InputError
from torch_hmm.formats import writers
from torch_hmm.formats.readers.base import ReadOptions
from torch_hmm.formats.sources import STDIN, extension
from torch_hmm.formats.writers.base import format_named
from torch_hmm.recipes.fragments import read_options

_UNWRITABLE = ("xlsx", "xls", "ods", "xml", "zip", "bz2", "xz", "zst")
_STREAM_PREFIXES = ("/dev/fd/", "/dev/std")
_FOLDER_ENDINGS = ("/", os.sep)


@dataclass(frozen=True)
class JobOptions:
    """The options of `torch-hmm tag`, which `cli/tag.py` explains."""

    files: list[str] = field(default_factory=list)
    model: str = "en"
    language: str | None = None
    output: str | None = None
    format: str | None = None
    input_format: str | None = None
    column: str | None = None
    keep: list[str] = field(default_factory=list)
    split: str | None = None
    amount_columns: list[str] = field(default_factory=list)
    no_escape: bool = False
    fields: list[str] | None = None
    positions: bool = False
    encoding: str | None = None
    confidence: bool = False
    nbest: int = 0
    units: str | None = None
    foods: str | None = None
    measures: str | None = None
    given: list[str] = field(default_factory=list)
    resume: bool = False
    device: str = "auto"
    backend: str = "auto"
    workers: int | None = None
    engine: str = "local"
    ray_address: str | None = None

    @property
    def sources(self) -> list[str]:
        return self.files or [STDIN]

    @property
    def needs_gpu(self) -> bool:
        """Whether the user asked for a GPU, so that the CPU may not stand in for it."""
        return self.device not in ("auto", "cpu") or self.backend == "triton"

    @property
    def kept_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.keep))

    def reading(self, piece_bytes: int) -> ReadOptions:
        """The options for reading the input. The columns of `--given` are read as further kept columns."""
        carried = (*self.kept_columns, *self.given)
        amounts = tuple(self.amount_columns)
        return read_options(self.column, carried, self.encoding, self.input_format, piece_bytes, self.split, amounts)


@dataclass(frozen=True)
class Target:
    """Where a job's records go, and in which format."""

    format: str
    is_compressed: bool
    path: Path | None = None  # of a file or a folder; None for standard output, a pipe or a device
    is_folder: bool = False


def _is_stream(output: str | None) -> bool:
    if not output or output == STDIN or output.startswith(_STREAM_PREFIXES):
        return True
    return os.path.exists(output) and not (os.path.isfile(output) or os.path.isdir(output))


def _format(options: JobOptions, name: str) -> str:
    ending = extension(name)
    named = writers.EXTENSIONS.get(ending, ending)
    is_for_terminal = options.output in (None, STDIN) and os.isatty(1)
    chosen = options.format or (named if named in writers.FORMATS else "table" if is_for_terminal else "jsonl")
    cannot_compress = name.lower().endswith(".gz") and format_named(chosen).needs_finishing
    if cannot_compress or (ending in _UNWRITABLE and not options.format):
        raise InputError(f"cannot write {name}: use .parquet, or .jsonl, .csv, .tsv or .conll with or without .gz")
    return chosen


def target_of(options: JobOptions) -> Target:
    """Decides from `-o` and `--format` where and how to write. Raises an `InputError` if the options conflict."""
    output = options.output or ""
    on_ray = options.engine == "ray"
    if options.ray_address and not on_ray:
        raise InputError("--ray-address goes with --engine ray")
    name = output.rstrip("".join(_FOLDER_ENDINGS))
    kind = _format(options, name)
    is_compressed = name.lower().endswith(".gz")
    if _is_stream(output):
        if on_ray:
            raise InputError("--engine ray needs a folder as -o")
        if options.resume:
            raise InputError("--resume needs a file as -o")
        return Target(kind, is_compressed)

    is_folder = on_ray or output.endswith(_FOLDER_ENDINGS)
    if os.path.isdir(output) and not is_folder:
        raise InputError(f"{output} is a folder, not a file; to write shards in it, give {output}/")
    path = Path(os.path.realpath(output))
    if not path.parent.is_dir():
        raise InputError(f"cannot write {output}: its folder does not exist")
    return Target(kind, is_compressed, path, is_folder)

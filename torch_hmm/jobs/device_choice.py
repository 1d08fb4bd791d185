"""Decides whether `--device auto` takes the GPUs, by estimating the job's time with and without them.

A GPU takes over only the model, while the rules, reading and writing stay on the cores. So it saves a fixed share of
each line's time, and the input must be long enough for that to repay the GPU workers' start.
"""

import os
from collections.abc import Sequence
from typing import NamedTuple

from torch_hmm.formats.sources import is_pipe, paths_in
from torch_hmm.jobs.options import JobOptions

BYTES_PER_LINE = 38
COMPRESSION_RATIO = 4
# These three are from docs/speed.md, for distinct lines.
CPU_SECONDS_PER_LINE = 4.0e-6
HOST_SHARE = 0.78  # of that time, which a GPU leaves on the cores
CUTTING_SECONDS_PER_LINE = 0.1e-6  # the parent's part, which more workers do not shorten
GPU_START_SECONDS = 8.0  # assumed: two rounds of workers each import torch, start CUDA and load their kernels

_COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zstd", ".tgz", ".zip", ".parquet", ".xlsx")


class DeviceChoice(NamedTuple):
    uses_gpus: bool
    note: str | None = None  # what `auto` chose and why, if there was a choice


def _files(sources: Sequence[str]) -> list[str]:
    return [path for source in sources for path in paths_in(source) if os.path.isfile(path)]


def known_size(sources: Sequence[str]) -> int:
    """A lower bound on the input's size in bytes. A pipe or a compressed file may turn out far larger."""
    return sum(map(os.path.getsize, _files(sources)))


def estimated_size(sources: Sequence[str]) -> int:
    """The likely size of the input's files in bytes, once they are decompressed."""
    return sum(
        os.path.getsize(path) * (COMPRESSION_RATIO if path.lower().endswith(_COMPRESSED) else 1)
        for path in _files(sources)
    )


def _seconds(lines: int, seconds_per_line: float, workers: int) -> float:
    return lines * max(seconds_per_line / workers, CUTTING_SECONDS_PER_LINE)


def choose_device(options: JobOptions, cpu_workers: int, gpu_workers: int) -> DeviceChoice:
    """Chooses between `cpu_workers` on the CPU and `gpu_workers` with GPUs. Call it only if there is a GPU."""
    if options.needs_gpu:
        return DeviceChoice(True)
    if options.backend == "numba":
        return DeviceChoice(False, "--device auto chose the CPU, since --backend numba runs only there")
    lines = estimated_size(options.sources) // BYTES_PER_LINE
    on_cpu = _seconds(lines, CPU_SECONDS_PER_LINE, cpu_workers)
    on_gpu = GPU_START_SECONDS + _seconds(lines, CPU_SECONDS_PER_LINE * HOST_SHARE, gpu_workers)
    reason = (
        f"about {float(f'{lines:.2g}'):,.0f} lines, estimated at {on_cpu:.0f} s on the CPU and {on_gpu:.0f} s on GPU"
    )
    if on_gpu < on_cpu:
        return DeviceChoice(True, f"--device auto chose the GPU: {reason}")
    if any(map(is_pipe, options.sources)):
        reason = "the length of a pipe is unknown"
    return DeviceChoice(False, f"--device auto chose the CPU: {reason}; --device cuda takes the GPU")

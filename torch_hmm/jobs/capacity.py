"""The cores, memory and GPUs that this process may really use, and the workers that fit in them."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import torch

from torch_hmm.core.devices import named_device, no_such_gpu
from torch_hmm.jobs.options import JobOptions

_CGROUPS = Path("/sys/fs/cgroup")
_PROC = Path("/proc")

_LINE_CACHE_BYTES = 110 << 20  # each worker's cache of repeated lines, when it is full
_FORKED_BYTES = (400 << 20) + _LINE_CACHE_BYTES  # what a worker needs, beside what it shares with the parent
_SPAWNED_BYTES = (700 << 20) + _LINE_CACHE_BYTES
_CUDA_BYTES = (2 << 30) + _LINE_CACHE_BYTES  # of the host's memory, with CUDA's libraries and pinned buffers
_CHUNK_GPU_BYTES = 380 << 20  # the peak of a chunk's tensors
_CONFIDENCE_CHUNK_GPU_BYTES = 700 << 20
_CONTEXT_GPU_BYTES = 600 << 20  # assumed, for a process's CUDA context, its kernels and the model
_MAX_WORKERS = 32  # the parent cannot cut the input for more
MAX_WORKERS_PER_GPU = 16


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _control_groups(controller: str) -> Iterator[Path]:
    """Yields the folders of this process's cgroup and of its ancestors, for cgroups v1 or v2."""
    for line in _text(_PROC / "self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (_CGROUPS / controllers / folder for folder in (group, *group.parents))


def _numbers(*paths: Path) -> list[int]:
    """The numbers in some files. A file that is missing, or says `max` or -1, has none."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdigit()]


def _entry(path: Path, key: str) -> int | None:
    """The number after `key` in a file of lines such as `MemAvailable: 1024 kB`."""
    rows = (line.split() for line in _text(path).splitlines())
    return next((int(row[1]) for row in rows if row[:1] == [key]), None)


def usable_cores() -> int:
    """The number of cores that this process's affinity and CPU quota allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2:  # so much time in each period
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def usable_memory() -> int | None:
    """The bytes of memory that are free within this process's limits, or None if the system does not say."""
    limits = []
    if (kilobytes := _entry(_PROC / "meminfo", "MemAvailable:")) is not None:
        limits.append(kilobytes << 10)
    elif "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):  # macOS tells only the total
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2)
    for group in _control_groups("memory"):
        # What is in use counts without the cache of files, which gives way.
        used = _entry(group / "memory.stat", "anon") or _entry(group / "memory.stat", "total_rss") or 0
        limits += [limit - used for limit in _numbers(group / "memory.max", group / "memory.limit_in_bytes")]
    return min(limits, default=None)


def gpus_for(device: str) -> list[str]:
    """The GPUs that `--device` stands for. Counting them does not start CUDA."""
    named = None if device == "auto" else named_device(device)
    if named is not None and named.type == "cpu":
        return []
    count = torch.cuda.device_count()
    if named is not None and (named.index or 0) >= count:
        raise no_such_gpu(device, count)
    if named is not None and named.index is not None:
        return [str(named)]
    return [f"cuda:{index}" for index in range(count)]


def default_workers(gpus: int, forks: bool) -> int:
    """One worker for each core, as far as memory allows. That holds with GPUs too, which wait for the CPU's work."""
    count = min(usable_cores(), _MAX_WORKERS)
    bytes_each = _FORKED_BYTES if forks else _SPAWNED_BYTES
    if gpus:
        count = min(max(count, gpus), gpus * MAX_WORKERS_PER_GPU)
        bytes_each = _CUDA_BYTES
    memory = usable_memory()
    return max(1, count if memory is None else min(count, memory // bytes_each))


def chunk_gpu_bytes(options: JobOptions) -> int:
    """The GPU memory that one chunk needs at its peak. `--nbest` computes confidences too."""
    return _CONFIDENCE_CHUNK_GPU_BYTES if options.confidence or options.nbest else _CHUNK_GPU_BYTES


def workers_in_gpu_memory(free_bytes: int, options: JobOptions) -> int:
    """How many workers fit on a GPU in all, if `free_bytes` were left once the first had its context and model."""
    return (free_bytes + _CONTEXT_GPU_BYTES) // (chunk_gpu_bytes(options) + _CONTEXT_GPU_BYTES)

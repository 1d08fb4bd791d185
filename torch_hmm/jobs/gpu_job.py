"""A job on one GPU. Whatever goes wrong there becomes a `GpuError`, after which another device can do the task."""

import warnings
from collections.abc import Sequence

import torch

from torch_hmm.chain import backends
from torch_hmm.core.devices import error_summary
from torch_hmm.core.errors import TorchHmmError, UnavailableError
from torch_hmm.formats.writers.base import Bytes
from torch_hmm.jobs import capacity
from torch_hmm.jobs.job import Job, JobSpec, Task, Totals
from torch_hmm.jobs.options import JobOptions
from torch_hmm.jobs.self_check import Record, disagreement, sample_records


class GpuError(UnavailableError):
    """A worker cannot use its GPU. The message is one line, and starts with the device."""


class GpuJob:
    """A `Job` that has passed the self-check on `device`: it gave the `expected` records, and a chunk fits there."""

    def __init__(self, spec: JobSpec, device: str, expected: Sequence[Record]) -> None:
        self._device = torch.device(device)
        # torch warns at length of a GPU that it cannot use, and the error says the same in one line.
        with warnings.catch_warnings(record=True) as notes:
            try:
                self._start(spec, expected)
            except Exception as error:  # a driver or a compiler can raise anything
                raise GpuError(f"{device}: {error_summary(error)}") from None
        for note in notes:
            warnings.warn(note.message, stacklevel=1)

    def _start(self, spec: JobSpec, expected: Sequence[Record]) -> None:
        if not torch.cuda.is_available():
            raise UnavailableError("CUDA does not start, perhaps because the driver is too old for this torch")
        torch.cuda.set_device(self._device)  # or else pinned memory would start CUDA on GPU 0 too
        if spec.options.backend != "torch":
            backends.prepare_cpu("auto")  # the rules run on the host, and use numba only once it is loaded
        self._job = Job(spec, str(self._device))
        if difference := disagreement(sample_records(self._job), expected):
            raise UnavailableError(difference)
        self.free_bytes: int = torch.cuda.mem_get_info(self._device)[0]
        needed = capacity.chunk_gpu_bytes(spec.options)
        if self.free_bytes < needed:
            raise UnavailableError(f"only {self.free_bytes >> 20} MB are free, and a chunk needs {needed >> 20} MB")

    def __call__(self, task: Task) -> tuple[Totals, list[Bytes]]:
        try:
            torch.cuda.set_device(self._device)  # each thread has its own current device
            return self._job(task)
        except (TorchHmmError, OSError):  # of the input or the disk, which no other device would mend
            raise
        except Exception as error:
            raise GpuError(f"{self._device}: {error_summary(error)}") from None


def note_handover(failure: str) -> None:
    warnings.warn(f"a worker gave up its GPU, and its work went to another ({failure})", stacklevel=2)


def allow_cpu_or_raise(options: JobOptions, failures: Sequence[str]) -> None:
    """Call it when no GPU is left. It says that the CPU takes over, or raises if the user asked for a GPU."""
    reasons = "; ".join(sorted(set(failures)))
    if options.needs_gpu:
        raise UnavailableError(f"no GPU can do the work ({reasons})")
    warnings.warn(f"no GPU can do the work ({reasons}): tagging on the CPU", stacklevel=2)


class FallbackJob:
    """Does tasks in this process, on the first of `gpus` that works. After the last, `--device auto` takes the CPU."""

    def __init__(self, spec: JobSpec, gpus: Sequence[str], expected: Sequence[Record]) -> None:
        self._spec = spec
        self._untried = list(gpus)
        self._expected = expected
        self._failures: list[str] = []
        self._job: GpuJob | Job | None = None

    def _next_job(self) -> GpuJob | Job:
        while self._untried:
            try:
                return GpuJob(self._spec, self._untried.pop(0), self._expected)
            except GpuError as error:
                self._failures.append(str(error))
        allow_cpu_or_raise(self._spec.options, self._failures)
        self._failures.clear()
        backends.prepare_cpu(self._spec.options.backend)
        return Job(self._spec, "cpu")

    def __call__(self, task: Task) -> tuple[Totals, list[Bytes]]:
        while True:
            if self._job is None:
                self._job = self._next_job()
            try:
                result = self._job(task)
            except GpuError as error:
                self._failures.append(str(error))
                self._job = None
            else:
                while self._failures:
                    note_handover(self._failures.pop(0))
                return result

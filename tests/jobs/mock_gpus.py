"""GPUs that compute on the CPU, and fail as real ones do. The messages are those that torch gives."""

import os
import signal

import torch

from torch_hmm.jobs import gpu_job, worker
from torch_hmm.jobs.job import Job

MB = 1 << 20
ADVICE = "\nCUDA kernel errors might be asynchronously reported at some other API call"
AT_START = {
    "full": "CUDA error: out of memory",
    "exclusive": "CUDA error: CUDA-capable device(s) is/are busy or unavailable",
    "old": "CUDA error: no kernel image is available for execution on the device",
}
# Each fault, with a part of what the user must be told.
REASONS = AT_START | {
    "no driver": "CUDA does not start",
    "nearly full": "only 100 MB are free",
    "wrong": "differ from the CPU's",
    "starved": "out of GPU memory",
    "lost": "unspecified launch failure",
}
WORKER_MAIN = worker.main


class MockGpuJob:
    """A job on a GPU with `fault`. A `starved` or `lost` one fails at its second task."""

    def __init__(self, spec, fault):
        if fault in AT_START:
            raise RuntimeError(AT_START[fault] + ADVICE)
        self._job = Job(spec, "cpu")
        self._fault = fault
        self._tasks = 0
        self.spec = spec
        self.builder = self._job.builder
        if fault == "wrong":
            tag = self.builder.tagger.tag
            self.builder.tagger.tag = lambda *args, **kwargs: [each | {"spans": []} for each in tag(*args, **kwargs)]

    def __call__(self, task):
        self._tasks += 1
        if self._tasks > 1 and self._fault == "starved":
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 MiB")
        if self._tasks > 1 and self._fault == "lost":
            raise RuntimeError("CUDA error: unspecified launch failure" + ADVICE)
        if self._fault == "crashing":
            os.kill(os.getpid(), signal.SIGKILL)
        return self._job(task)


def install(faults, patch=setattr):
    """Gives this process one GPU for each of `faults`. None is a healthy one."""

    def fault_of(device):
        return faults[torch.device(device).index]

    def job(spec, device):
        return Job(spec, device) if device == "cpu" else MockGpuJob(spec, fault_of(device))

    patch(torch.cuda, "device_count", lambda: len(faults))
    patch(torch.cuda, "is_available", lambda: "no driver" not in faults)
    patch(torch.cuda, "set_device", lambda _: None)
    patch(torch.cuda, "mem_get_info", lambda gpu: ((100 if fault_of(gpu) == "nearly full" else 8000) * MB, 8000 * MB))
    patch(gpu_job, "Job", job)


def worker_main(faults, *arguments):
    """Stands in for `worker.main` in a spawned process, which inherits no mock."""
    install(faults)
    WORKER_MAIN(*arguments)

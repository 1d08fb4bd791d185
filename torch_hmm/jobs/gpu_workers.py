"""A pool of workers on GPUs, which goes on when some of them fail.

The parent never starts CUDA, so it cannot see how much memory a GPU has. One worker starts on each GPU, passes the
self-check, and reports the free memory. Only then do as many more start there as fit.
"""

import threading
from collections import Counter, deque
from collections.abc import Sequence

from torch_hmm.jobs import capacity
from torch_hmm.jobs.gpu_job import GpuError, allow_cpu_or_raise, note_handover
from torch_hmm.jobs.job import Job, Task
from torch_hmm.jobs.self_check import Record
from torch_hmm.jobs.worker import DeviceAssignment
from torch_hmm.jobs.workers import TaggedTask, WorkerKilledError, WorkerProcess, interrupts_ignored, stop_all


class GpuWorkers:
    """Up to `count` workers on `gpus`. Calling it does a task on an idle worker, and on another if that one fails.

    When no GPU has a worker left, `--device auto` starts workers on the CPU. Call it from `count` threads.
    """

    def __init__(self, job: Job, gpus: Sequence[str], count: int, expected: Sequence[Record]) -> None:
        self._job = job
        self._count = count
        self._expected = expected
        self._changed = threading.Condition()  # guards all that follows
        self._untried = list(gpus)
        self._vacancies: dict[str, int] = {}  # by device: how many more workers fit, once that is known
        self._started: list[WorkerProcess] = []
        self._live: list[WorkerProcess] = []  # starting, idle or busy
        self._idle = deque[WorkerProcess]()
        self._open_tasks = 0
        self._failures: list[str] = []  # those that the user has not been told of
        self._error: Exception | None = None  # which ends the job

    def _next_device(self) -> str | None:
        """A GPU that has had no worker yet, or else the device with a vacancy that has the fewest workers."""
        if self._untried:
            return self._untried.pop(0)
        load = Counter(each.device for each in self._live)
        device = min((name for name, left in self._vacancies.items() if left), key=load.__getitem__, default=None)
        if device is not None:
            self._vacancies[device] -= 1
        return device

    def _grow(self) -> None:
        """Starts workers while there are more tasks than workers, and a device has a vacancy."""
        while len(self._live) < min(self._count, self._open_tasks) and (device := self._next_device()):
            with interrupts_ignored():
                started = WorkerProcess(self._job, DeviceAssignment(device, self._expected), forks=False)
            self._started.append(started)
            self._live.append(started)
            threading.Thread(target=self._admit, args=(started,), daemon=True).start()

    def _admit(self, started: WorkerProcess) -> None:
        """Waits for a new worker's self-check, and then makes it idle."""
        try:
            free_bytes = started.wait_for_start()
        except Exception as error:
            self._drop(started, error)
            return
        with self._changed:
            if started.device not in self._vacancies:
                fitting = capacity.workers_in_gpu_memory(free_bytes, self._job.spec.options)
                self._vacancies[started.device] = fitting - 1  # this worker is one of them
            self._idle.append(started)
            self._changed.notify_all()

    def _drop(self, failed: WorkerProcess, error: Exception) -> None:
        """Takes a worker out of the pool. Only a failure on a GPU lets the job go on."""
        failed.retire()
        with self._changed:
            self._live.remove(failed)
            if failed.device != "cpu" and isinstance(error, GpuError | WorkerKilledError):
                self._failures.append(str(error) if isinstance(error, GpuError) else f"{failed.device}: {error}")
                self._vacancies[failed.device] = 0  # a new worker there would most likely fail too
            else:
                self._error = self._error or error
            self._changed.notify_all()

    def _fall_back(self) -> None:
        allow_cpu_or_raise(self._job.spec.options, self._failures)
        self._failures.clear()
        self._vacancies["cpu"] = self._count

    def _idle_worker(self) -> WorkerProcess:
        with self._changed:
            while self._error is None:
                self._grow()
                if self._idle:
                    return self._idle.popleft()
                if self._live:
                    self._changed.wait()
                else:
                    self._fall_back()
            raise self._error

    def _release(self, chosen: WorkerProcess) -> None:
        with self._changed:
            self._idle.append(chosen)
            self._changed.notify_all()

    def _tag(self, task: Task) -> TaggedTask:
        while True:
            chosen = self._idle_worker()
            try:
                tagged = chosen.tag(task)
            except (GpuError, WorkerKilledError) as error:
                self._drop(chosen, error)
                continue
            except BaseException:  # of the task and not of the worker, which earlier tasks may still need
                self._release(chosen)
                raise
            self._release(chosen)
            return tagged

    def __call__(self, task: Task) -> TaggedTask:
        with self._changed:
            self._open_tasks += 1
        try:
            tagged = self._tag(task)
        finally:
            with self._changed:
                self._open_tasks -= 1
        with self._changed:
            while self._failures:  # no sooner, so that a job with no working GPU ends with a single line
                note_handover(self._failures.pop(0))
        return tagged

    def close(self) -> None:
        with self._changed:
            self._error = self._error or WorkerKilledError("the job has ended")  # so that no more workers start
            self._changed.notify_all()
        stop_all(self._started)

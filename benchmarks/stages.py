"""Where a job's time goes. Each measurement runs in a process of its own, so that no cache is warm:

python stages.py first|replay ARGUMENTS OF `tag`
    python stages.py cut FILE KEPT COLUMNS
"""

import gc
import json
import os
import pkgutil
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any
from unittest import mock

import torch

from torch_hmm import cli
from torch_hmm.chain import backends
from torch_hmm.core.startup import skip_unused_imports
from torch_hmm.formats.readers import delimited, json_files, parquet, text  # noqa: F401  # imports are start-up
from torch_hmm.formats.reading import read_bundles
from torch_hmm.jobs.job import Job
from torch_hmm.jobs.progress import fingerprint
from torch_hmm.recipes.fragments import read_options
from torch_hmm.tagger import pretrained

# All that runs on the device. Their results are tensors, or what is copied from the device.
DEVICE_STAGES = (
    "torch_hmm.text.tokens.Tokenizer.split",
    "torch_hmm.tagger.decoder.Decoder.decode",
    "torch_hmm.models.labels.Labels.spans",
    "torch_hmm.tagger.labelling.download",
)


def measure(what: str, arguments: Sequence[object]) -> dict[str, float]:
    done = subprocess.run([sys.executable, __file__, what, *map(str, arguments)], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def _tag(arguments: Sequence[str]) -> float:
    """The CPU seconds that this process spends on the job, once it has loaded the model."""
    began = []

    def loaded_job(*arguments: Any) -> Job:
        job = Job(*arguments)
        began.append(time.process_time())
        return job

    with mock.patch("torch_hmm.jobs.run.Job", loaded_job):
        if cli.main(["tag", "--device", "cpu", *arguments]):
            raise SystemExit("the job failed")
    return time.process_time() - began[0]


def _parent(arguments: Sequence[str]) -> dict[str, float]:
    first = _tag(arguments)
    workers = resource.getrusage(resource.RUSAGE_CHILDREN)
    return {"first": first, "job": first + workers.ru_utime + workers.ru_stime}


def _cutting(arguments: Sequence[str]) -> dict[str, float]:
    """What the parent cannot do side by side: the input's checksum, and then cutting it into pieces."""
    source, *keep = arguments
    began = time.process_time()
    fingerprint([source], pretrained.locate("en"), {})
    summed = time.process_time()
    for _ in read_bundles([source], read_options(keep=tuple(keep))):
        pass
    return {"checksum": summed - began, "cutting": time.process_time() - summed}


class _Tape:
    """Keeps the results of the outermost device stages, and then gives them again in place of running those."""

    def __init__(self) -> None:
        self.results: list[Any] = []
        self.is_playing = False
        self._played = iter(self.results)
        self._depth = 0

    def around(self, stage: Callable[..., Any]) -> Callable[..., Any]:
        def taped(*arguments: Any) -> Any:
            if self._depth:
                return stage(*arguments)
            if self.is_playing:
                return next(self._played)
            self._depth += 1
            self.results.append(stage(*arguments))
            self._depth -= 1
            return self.results[-1]

        return taped


def _replayed(arguments: Sequence[str]) -> dict[str, float]:
    """Each run loads its own tagger, so it reads every amount for the first time."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    arguments = [*arguments, "--workers", "1"]
    tape = _Tape()
    with ExitStack() as patches:
        for name in DEVICE_STAGES:
            patches.enter_context(mock.patch(name, tape.around(pkgutil.resolve_name(name))))
        _tag(arguments)
        tape.is_playing = True
        host = _tag(arguments)
    tape.results.clear()
    return {"host": host, "job": _tag(arguments)}


if __name__ == "__main__":
    gc.set_threshold(1_000_000)  # as the command does
    skip_unused_imports()
    torch.set_num_threads(1)
    backends.prepare_cpu("auto")  # this too is start-up
    print(json.dumps({"first": _parent, "replay": _replayed, "cut": _cutting}[sys.argv[1]](sys.argv[2:])))

"""Tags with a shipped model on each device, compares the records with the CPU's, and times each device."""

import random
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import NamedTuple

import torch

from torch_hmm.chain import backends
from torch_hmm.core.devices import error_summary
from torch_hmm.finetuning.sample_lines import sample_lines
from torch_hmm.jobs.self_check import Record, disagreement
from torch_hmm.jobs.tuning import single_threaded_torch
from torch_hmm.tagger.loading import load
from torch_hmm.tagger.tagger import Tagger

COMPARED_LINES = 2_000
TIMED_LINES = 40_000  # about one chunk of a job


class DeviceResult(NamedTuple):
    device: str
    lines_per_second: float | None  # of one process with one thread. None if the device failed
    problem: str | None = None  # None if its records are the CPU's


def _spliced(samples: Sequence[str], count: int) -> list[str]:
    """Up to `count` distinct lines, each the start of one sample and the end of another, so that no cache has them."""
    generator = random.Random(0)
    words = [line.split() for line in samples]
    pairs = (generator.sample(words, 2) for _ in range(2 * count))
    lines = (" ".join(first[: len(first) // 2 + 1] + second[len(second) // 2 :]) for first, second in pairs)
    return list(dict.fromkeys(lines))[:count]


def _records(tagger: Tagger, lines: Sequence[str]) -> list[Record]:
    return tagger.tag(lines, confidence=tagger.stack.last.is_chain())


def _on_device(model: str, device: str, expected: Sequence[Record], timed: Sequence[str]) -> DeviceResult:
    try:
        with nullcontext() if device == "cpu" else torch.cuda.device(device):
            tagger = load(model, device)
            # This also compiles the kernels, before the clock starts.
            problem = disagreement(_records(tagger, [record["text"] for record in expected]), expected)
            began = time.perf_counter()
            tagger.tag_table(timed)  # its columns are on the host, so the GPU has finished
            return DeviceResult(device, len(timed) / (time.perf_counter() - began), problem)
    except Exception as error:  # a driver or a compiler can raise anything
        return DeviceResult(device, None, error_summary(error))


def check_model(model: str, gpus: Sequence[str]) -> Iterator[DeviceResult]:
    """Yields the result of the CPU, and then of each GPU. The reference is the torch back end on the CPU."""
    with single_threaded_torch(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "many of these lines")
        backends.prepare_cpu("auto")  # as a job's workers do
        reference = load(model, "cpu", backend="torch")
        lines = _spliced(sample_lines(reference), COMPARED_LINES + TIMED_LINES)
        expected = _records(reference, lines[:COMPARED_LINES])
        for device in ("cpu", *gpus):
            yield _on_device(model, device, expected, lines[COMPARED_LINES:])

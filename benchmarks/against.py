"""This tree's jobs against those of an earlier commit: `make bench ARGS="--against COMMIT"`."""

import compileall
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from common import ROOT, SHARED

HEADER = ("work", "times as fast", "this tree", "the commit")
CRAWL = SHARED / "data/recipes-whole/crawl.jsonl.gz"
_COMMAND = "from torch_hmm.cli import run; run()"
_WITHOUT_NUMBA = "import sys; sys.modules['numba'] = None; " + _COMMAND
_AFTER_START_UP = """
import gc, sys, time
gc.set_threshold(1_000_000)
import torch_hmm
from torch_hmm import cli
from torch_hmm.jobs import run
torch_hmm.load("en", "cpu", backend="numba").tag(["2 cups flour"])
began = time.process_time()
cli.main(sys.argv[1:])
print(time.process_time() - began)
"""


def _checkout(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit, "torch_hmm"], cwd=ROOT, stdout=subprocess.PIPE, check=True)
    (copy := folder / "commit").mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=copy, check=True)
    return copy


def _wall_seconds(package: Path, code: str, arguments: Sequence[object]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", code, "tag", *map(str, arguments)], cwd=package, check=True)
    return time.perf_counter() - began


def _cpu_seconds(package: Path, arguments: Sequence[object]) -> float:
    """The CPU time of a job in one process, from when it has loaded torch, the model and the engine's kernels."""
    command = [sys.executable, "-c", _AFTER_START_UP, "tag", *map(str, arguments), "--workers", "1"]
    return float(subprocess.run(command, cwd=package, stdout=subprocess.PIPE, check=True).stdout)


def run(commit: str, corpus: Path, rounds: int) -> Iterator[tuple[str, ...]]:
    packages = ROOT, _checkout(commit, corpus.parent)
    for package in packages:
        compileall.compile_dir(package / "torch_hmm", quiet=1)  # as an install does
    output = ["-o", corpus.with_name("against.jsonl")]
    jobs = {
        "Distinct lines, wall time": partial(_wall_seconds, code=_COMMAND, arguments=[corpus, *output]),
        "The same with no extras": partial(_wall_seconds, code=_WITHOUT_NUMBA, arguments=[corpus, *output]),
        "Distinct lines, CPU time after start-up": partial(_cpu_seconds, arguments=[corpus, *output]),
    }
    if CRAWL.exists():
        jobs["A real corpus, CPU time after start-up"] = partial(_cpu_seconds, arguments=[CRAWL, *output])
    for work, job in jobs.items():
        # The sides take turns, and the first round fills numba's caches.
        times = [[job(package) for package in packages] for _ in range(rounds + 1)]
        ours, theirs = map(statistics.median, zip(*times[1:], strict=True))
        yield work, f"{theirs / ours:.2f}×", f"{ours:.2f} s", f"{theirs:.2f} s"

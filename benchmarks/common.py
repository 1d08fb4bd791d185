"""Timing, and the corpus. Only ratios within one run mean anything: the sides take turns, and medians count."""

import os
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "torch_hmm"]


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: float


def medians(runs: Mapping[str, Callable[[], object]], rounds: int, sustained: float = 0) -> dict[str, float]:
    """Seconds for a call, after one round to warm up. A short call is repeated for `sustained` seconds."""
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(rounds + 1):
        for name, run in runs.items():
            began, calls = time.perf_counter(), 0
            while not calls or time.perf_counter() - began < sustained:
                run()
                calls += 1
                if torch.cuda.is_initialized():
                    torch.cuda.synchronize()
            seconds[name].append((time.perf_counter() - began) / calls)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


def _megabytes(pid: int) -> float:
    """Of a process and its children. Proportional sizes, so that pages which they share count once."""
    try:
        own = next(
            line for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines() if line.startswith("Pss:")
        )
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except (OSError, StopIteration):
        return 0
    return int(own.split()[1]) / 1000 + sum(_megabytes(int(child)) for child in children)


def watched(command: Sequence[object], expect: int = 0) -> tuple[float, float]:
    """Run a command, and give its seconds and its peak megabytes (on Linux)."""
    began, peak, ended = time.perf_counter(), [0.0], threading.Event()
    process = subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL if expect else None)

    def watch() -> None:
        while not ended.wait(0.1):
            peak.append(_megabytes(process.pid))

    threading.Thread(target=watch, daemon=True).start()
    status = process.wait()
    ended.set()
    if status != expect:
        raise SystemExit(f"{command} ended with status {status}")
    return time.perf_counter() - began, max(peak)


def rate(count: float, seconds: float, unit: str) -> str:
    each = count / seconds
    return f"{each / 1e6:.1f} M {unit}/s" if each >= 1e6 else f"{float(f'{each:.3g}'):,.0f} {unit}/s"


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines), end="\n\n", flush=True)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def peer_parser() -> Callable[..., Any]:
    """`ingredient-parser-nlp`, which needs NLTK's English tagger."""
    if (SHARED / "data/nltk_data").exists():
        os.environ["NLTK_DATA"] = str(SHARED / "data/nltk_data")
    from ingredient_parser import parse_ingredient

    return parse_ingredient

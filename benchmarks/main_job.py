"""The main job, from each format to each, and how much of it a GPU and more cores could take over."""

import compileall
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import stages
from common import COMMAND, ROOT, medians, peer_parser, rate
from corpora import recipes_of, write_mixed_corpus, write_recipes, write_shapes

import torch_hmm

PEER_LINES = 2000
LIBRARY_LINES = 200_000
FLAT = ("--fields", "name,quantity,unit")
PROJECTED_CORES = 16

Line = tuple[str, str, str]  # the work, the figure, and what it comes from


def tag(source: Path, output: Path, *options: str) -> None:
    subprocess.run([*COMMAND, "tag", source, "-o", output, *options], cwd=ROOT, check=True)


def _whole_jobs(corpus: Path, files: dict[str, Path], lines: list[str], rounds: int) -> Iterator[Line]:
    folder = corpus.parent
    (outputs := folder / "outputs").mkdir()
    jobs: dict[str, Callable[[], object]] = {"lines": partial(tag, corpus, outputs / "lines.jsonl")}
    jobs["confidence"] = partial(tag, corpus, outputs / "confidence.jsonl", "--confidence")
    if write_mixed_corpus(mixed := folder / "mixed.txt", lines):
        jobs["mixed"] = partial(tag, mixed, outputs / "mixed.jsonl", "-m", "auto")
    compileall.compile_dir(ROOT / "torch_hmm", quiet=1)  # as an install does
    formats = {"jsonl": "JSON Lines", "csv": "CSV", "parquet": "Parquet"}
    for ending in formats:
        jobs[ending] = partial(tag, files[ending], outputs / f"recipes.{ending}", "--keep", "id")
    shapes = write_shapes(folder, recipes_of(lines))
    for name, source in shapes.items():
        jobs[name] = partial(tag, source, outputs / f"{source.name}.jsonl", "--keep", "id")
    jobs["flat"] = partial(tag, files["parquet"], outputs / "flat.parquet", "--keep", "id", *FLAT)
    parse = peer_parser()
    tagger = torch_hmm.load("en")
    jobs["peer"] = lambda: list(map(parse, lines[:PEER_LINES]))
    jobs["one line"] = lambda: [tagger.tag([line]) for line in lines[:PEER_LINES]]
    jobs["tidy"] = lambda: [output.unlink() for output in outputs.iterdir()]
    seconds = medians(jobs, rounds)

    figure = f"{seconds['confidence'] / seconds['lines']:.2f}"
    yield "Lines to JSON Lines with `--confidence`: time over that without", figure, f"{seconds['confidence']:.2f} s"
    if "mixed" in jobs:
        figure = f"{seconds['mixed'] / seconds['lines']:.2f}"
        yield "Eight languages mixed, `-m auto`: time over that of `en` on English", figure, f"{seconds['mixed']:.2f} s"
    for ending, name in formats.items():
        work = f"Recipes, {name} to {name}: time over that of lines"
        yield work, f"{seconds[ending] / seconds['lines']:.2f}", f"{seconds[ending]:.2f} s"
    for name in shapes:
        work = f"Recipes from {name}: time over that from JSON Lines"
        yield work, f"{seconds[name] / seconds['jsonl']:.2f}", f"{seconds[name]:.2f} s"
    peer_speed = PEER_LINES / seconds["peer"]
    yield (
        f"Recipes, Parquet to Parquet, `{' '.join(FLAT)}`, against `ingredient-parser-nlp`",
        f"{len(lines) / seconds['flat'] / peer_speed:.0f}× as fast",
        f"{seconds['flat']:.2f} s; the peer tags {rate(peer_speed, 1, 'lines')}",
    )
    basis = f"{1000 * seconds['one line'] / PEER_LINES:.2f} ms"
    yield "One line, warm: time over the peer's", f"{seconds['one line'] / seconds['peer']:.2f}", basis


def _median_stages(what: str, arguments: list[object], rounds: int) -> dict[str, float]:
    runs = [stages.measure(what, arguments) for _ in range(rounds)]
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def _shares(corpus: Path, files: dict[str, Path], count: int, rounds: int) -> Iterator[Line]:
    flat = [files["parquet"], "--keep", "id", *FLAT, "-o", corpus.with_name("flat.parquet")]
    replayed = _median_stages("replay", flat, rounds)
    yield (
        "The Parquet job on one core, with the device's stages replayed: share of its time that is left",
        f"{replayed['host'] / replayed['job']:.0%}",
        f"{replayed['host']:.2f} of {replayed['job']:.2f} CPU-seconds",
    )
    output = corpus.with_name("first.jsonl")
    for ending, source in {"txt": corpus, **files}.items():
        keep = [] if source == corpus else ["--keep", "id"]
        used = _median_stages("first", [source, *keep, "-o", output], min(rounds, 3))
        work = f"The parent's share of the CPU time, `.{ending}` to JSON Lines"
        yield work, f"{used['first'] / used['job']:.1%}", f"{used['first']:.2f} of {used['job']:.2f} CPU-seconds"
    output.unlink()

    serial = _median_stages("cut", [files["parquet"], "id"], rounds)
    for name, work_seconds in (("no GPU", replayed["job"]), ("a GPU that keeps up", replayed["host"])):
        each_worker = (work_seconds - serial["checksum"] - serial["cutting"]) / PROJECTED_CORES
        yield (
            f"Projection: the Parquet job on {PROJECTED_CORES} cores and {name}",
            rate(count, serial["checksum"] + max(serial["cutting"], each_worker), "lines"),
            f"{serial['checksum']:.2f} s of checksum, then {serial['cutting']:.2f} s of cutting "
            f"beside {each_worker:.2f} s in each worker",
        )


def _library(lines: list[str], rounds: int) -> Iterator[Line]:
    tagger = torch_hmm.load("en")
    lines = lines[:LIBRARY_LINES]
    chunks = [lines[start : start + 25_000] for start in range(0, len(lines), 25_000)]  # its fastest batches
    calls = {
        "tensors": lambda: [tagger(tagger.encode(chunk)) for chunk in chunks],
        "tag_table": lambda: tagger.tag_table(lines),
        "tag": lambda: tagger.tag(lines),
    }
    seconds = medians(calls, rounds)
    for name in ("tag_table", "tag"):
        work = f"`{name}`: time over `tagger(tagger.encode(...))`"
        yield work, f"{seconds[name] / seconds['tensors']:.2f}", rate(len(lines), seconds[name], "lines")


def run(corpus: Path, lines: list[str], rounds: int) -> Iterator[Line]:
    files = write_recipes(corpus.parent, recipes_of(lines))
    yield from _whole_jobs(corpus, files, lines, rounds)
    yield from _library(lines, rounds)
    if sys.platform == "linux":
        yield from _shares(corpus, files, len(lines), rounds)

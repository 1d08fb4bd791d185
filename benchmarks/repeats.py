"""The main job on distinct lines and on ten times as many that repeat, against the peer. It needs 5 GB of disk."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from common import COMMAND, medians, peer_parser, rate, watched
from corpora import write_corpus
from main_job import FLAT, PEER_LINES

HEADER = ("corpus", "output", "seconds", "speed", "against the peer", "peak MB, all processes")
TIMES = 10


def run(distinct: Path, lines: list[str], rounds: int) -> Iterator[tuple[str, ...]]:
    write_corpus(repeating := distinct.with_name("repeating.txt"), TIMES * len(lines), repeats=True)
    corpora = {"distinct": (distinct, len(lines)), "with repeats": (repeating, TIMES * len(lines))}
    outputs = {"JSON Lines": ("out.jsonl", ()), "Three fields, Parquet": ("out.parquet", FLAT)}
    peaks: dict[str, float] = {}

    def tag(name: str, source: Path, file: str, options: tuple[str, ...]) -> None:
        _, megabytes = watched([*COMMAND, "tag", source, "-o", source.with_name(file), *options])
        peaks[name] = max(peaks.get(name, 0), megabytes)

    def tidy() -> None:
        for file, _ in outputs.values():
            distinct.with_name(file).unlink(missing_ok=True)

    parse = peer_parser()
    jobs = {"peer": lambda: list(map(parse, lines[:PEER_LINES]))}
    for corpus, (source, _) in corpora.items():
        for output, (file, options) in outputs.items():
            jobs[corpus + output] = partial(tag, corpus + output, source, file, options)
        jobs[f"tidy {corpus}"] = tidy
    seconds = medians(jobs, rounds)
    peer_speed = PEER_LINES / seconds["peer"]
    for corpus, (_, count) in corpora.items():
        for output in outputs:
            taken = seconds[corpus + output]
            figures = f"{taken:.1f}", rate(count, taken, "lines"), f"{count / taken / peer_speed:,.0f}×"
            yield f"{count:,} lines, {corpus}", output, *figures, f"{peaks[corpus + output]:,.0f}"
    yield "The peer, `ingredient-parser-nlp`", "", "", rate(peer_speed, 1, "lines"), "", ""
    repeating.unlink()

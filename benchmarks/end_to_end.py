"""Text to fields: the command and the library beside ingredient-parser-nlp, and training beside CRFsuite."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import crfsuite
from common import COMMAND, ROOT, SHARED, Row, medians, peer_parser, rate, watched

from torch_hmm.training.config import read_config
from torch_hmm.training.data import read_corpus
from torch_hmm.training.labelled import Wanted, read_examples

PEER_LINES = 2000
# The command as it runs where the `fast` extra is not installed.
WITHOUT_EXTRAS = [sys.executable, "-c", "import sys; sys.modules['numba'] = None; from torch_hmm.cli import run; run()"]


def run(corpus: Path, lines: list[str], rounds: int) -> Iterator[Row]:
    parse_ingredient = peer_parser()
    folder, sample = corpus.parent, lines[:PEER_LINES]
    written, model = list[Path](), folder / "crfsuite.model"
    crfsuite.train(read_examples([ROOT / "torch_hmm/recipes/languages/en/lines.toml"], Wanted(("spans",))), model, 20)

    def tag(command: list[str], name: str) -> None:
        subprocess.run(
            [*command, "tag", corpus, "-m", name, "-o", output := folder / f"{len(written)}.jsonl"], check=True
        )
        written.append(output)

    jobs = {
        f"`tag -m {name}`{note}": partial(tag, command, name)
        for note, command in (("", COMMAND), (", no extras", WITHOUT_EXTRAS))
        for name in ("en", "en-hmm")
    }
    peers = {
        "parser": lambda: list(map(parse_ingredient, sample)),
        "crfsuite": lambda: crfsuite.tag(model, lines[:10_000]),
    }
    seconds = medians(jobs | peers | {"tidy": lambda: [written.pop().unlink() for _ in jobs]}, rounds)
    parser, suite = PEER_LINES / seconds["parser"], len(lines[:10_000]) / seconds["crfsuite"]
    peer = f"ingredient-parser-nlp: {rate(parser, 1, 'lines')}"
    for name in jobs:
        yield Row(
            f"{name}, file to JSONL",
            rate(len(lines), seconds[name], "lines"),
            peer,
            len(lines) / seconds[name] / parser,
        )
    whole = len(lines) / seconds["`tag -m en`"]
    yield Row(
        "`tag -m en`, file to JSONL",
        rate(whole, 1, "lines"),
        f"python-crfsuite, text to labels: {rate(suite, 1, 'lines')}",
        whole / suite,
    )

    (ten := folder / "ten.txt").write_text("".join(line + "\n" for line in lines[:10]), "utf-8")
    commands = {"tag": [*COMMAND, "tag", ten], "torch": [sys.executable, "-c", "import torch"]}
    seconds = medians(
        {name: partial(subprocess.run, command, capture_output=True, check=True) for name, command in commands.items()},
        2 * rounds,
    )
    yield Row(
        "`tag` on ten lines, whole process",
        f"{seconds['tag']:.2f} s",
        f"`import torch`: {seconds['torch']:.2f} s",
        seconds["torch"] / seconds["tag"],
    )


def training(folder: Path) -> Iterator[Row]:
    """Files to model file on our side; on theirs, lines in memory to model file, with as many steps."""
    if not SHARED.exists():
        return
    config = read_config(ROOT / "configs/en.toml")
    ours, megabytes = watched([*COMMAND, "train", ROOT / "configs/en.toml", "-o", folder / "en.safetensors"])
    corpus, began = read_corpus(config), time.perf_counter()
    crfsuite.train(
        corpus.train + corpus.extra, folder / "crfsuite.model", config.systems[0].layers[-1].settings.iterations
    )
    theirs = time.perf_counter() - began
    yield Row("training `en`", f"{ours:.1f} s, {megabytes:,.0f} MB", f"python-crfsuite: {theirs:.1f} s", theirs / ours)

"""Fine-tuning on each set of corrections of the tests, against training `en`. It needs the corpora in ../shared."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from common import COMMAND, ROOT, SHARED, watched

import torch_hmm
from torch_hmm.finetuning.report import mistakes

sys.path.append(str(ROOT / "tests/finetuning"))
from correction_sets import SETS, as_dicts, corrections_and_others

HEADER = ("model", "corrections", "those right", "others right", "change on dev", "time over training `en`", "peak")


def _dev_lines_right(tagger: torch_hmm.Tagger) -> float:
    return torch_hmm.evaluate(tagger, SHARED / "data/recipes-en/dev.jsonl.gz")["systems"][0]["mean"]["line"]


def _percent_right(tagger: torch_hmm.Tagger, examples: list) -> str:
    return f"{100 - 100 * len(mistakes(tagger, examples)) / len(examples):.0f}%"


def run(folder: Path) -> Iterator[tuple[str, ...]]:
    model, file = folder / "tuned.safetensors", folder / "corrections.jsonl"
    training_seconds, _ = watched([*COMMAND, "train", ROOT / "configs/en.toml", "-o", model])
    for base_name in ("en", "auto", "en-hmm"):
        base = torch_hmm.load(base_name, "cpu")
        for name in SETS:
            corrections, others = corrections_and_others(base, name)
            file.write_text("\n".join(map(json.dumps, as_dicts(corrections))))
            seconds, peak = watched([*COMMAND, "train", "--from", base_name, "--train", file, "-o", model])
            tuned = torch_hmm.load(model, "cpu")
            right = [_percent_right(tuned, examples) for examples in (corrections, others)]
            change = f"{_dev_lines_right(tuned) - _dev_lines_right(base):+.2f}"
            yield f"`{base_name}`", name, *right, change, f"{seconds / training_seconds:.2f}", f"{peak:,.0f} MB"

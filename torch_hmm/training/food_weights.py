"""Builds the generated tables of `recipes/foods`: `python -m torch_hmm.training.food_weights ../shared/data`."""

import gzip
import json
import math
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.fields import Field
from torch_hmm.formats.reading import read_chunks
from torch_hmm.recipes.amounts.grammar import Role
from torch_hmm.recipes.foods import files, portions
from torch_hmm.recipes.foods.portions import Grams
from torch_hmm.recipes.foods.table import NO_FOOD, FoodTable
from torch_hmm.recipes.foods.weighing import Basis
from torch_hmm.recipes.fragments import read_options
from torch_hmm.recipes.pipeline import Pipeline
from torch_hmm.tagger.fields import recipe_field
from torch_hmm.tagger.labelling import Lines
from torch_hmm.tagger.loading import load
from torch_hmm.tagger.selection import Selection
from torch_hmm.training.labelled.hashed import line_hash
from torch_hmm.training.usda import usda_table

StatedWeight = dict[
    str, Any
]  # a line's `text`, the `grams` that its author gave, and whether its `kind` is volume or count

_HELD_OUT_ONE_IN = 4
# Standard deviations of log weights: of the table's error, and among authors. For counts, then for volumes.
_SPREADS = ((0.15, 0.2), (0.06, 0.1))
_ODDS_OF_A_MISTAKE = 0.2  # by an author, or in reading a line
_ODDS_OF_A_WRONG_TABLE = 0.02
_MIN_LINES = 2  # that must state a weight before it changes
_MIN_FOR_A_DENSITY = 4
_SOLD_IN = ("package", "packet", "box", "bag", "container", "block", "loaf", "sheet", "head", "piece")
_MAX_GRAMS_PER_CUP = 360
_EIGHT_OUNCES = 226.8  # an author who gives a cup this weight mostly means fluid ounces
_STEP = 0.005  # between the log weights that are tried
_MIN_CHANGE = 0.1  # a smaller one is mostly the authors' rounding
_MAX_CHANGE = 2  # a factor. Beyond it, authors mean something else: the herb before chopping, peas in pods
_HEADER = "# Made by `make foods`, from the weights that authors state. These go over those of foods.toml.\n"


class Observation(NamedTuple):
    row: int  # in the table of foods
    measure: str
    grams: float


def stated_weights(data: Path, held_out: bool) -> list[StatedWeight]:
    """The held-out lines, or the training lines. Lines that differ only in their numbers are on the same side."""
    rows = map(json.loads, gzip.decompress((data / "recipes-en/weights.jsonl.gz").read_bytes()).splitlines())

    def is_held_out(row: StatedWeight) -> bool:
        return int(line_hash("".join(filter(str.isalpha, row["text"].lower()))), 16) % _HELD_OUT_ONE_IN == 0

    return [row for row in rows if is_held_out(row) == held_out]


def _corpus(data: Path) -> list[str]:
    """The training and unlabelled lines, less those that the weights were taken from. Many more state a weight."""
    taken = {row["original"] for is_held_out in (False, True) for row in stated_weights(data, is_held_out)}
    paths = [str(data / f"recipes-en/{name}.gz") for name in ("train.jsonl", "unlabelled.txt")]
    lines = (line for chunk in read_chunks(paths, read_options()) for line in chunk.text.to_pylist())
    return [line for line in dict.fromkeys(lines) if line not in taken]


def _observe(steps: Pipeline) -> pa.Array:
    """For each line: its food's row, its first amount that is no weight, and the grams that it states, if any."""
    line, role = steps.amounts.line, steps.roles.role
    basis, measure, times = steps.measured
    has_sum = np.zeros(len(steps.batch), bool)
    has_sum[line[(role == Role.PLUS) | (role == Role.MINUS)]] = True
    (usable,) = ((basis != Basis.STATED) & ((role == Role.MAIN) | (role == Role.SAME)) & ~has_sum[line]).nonzero()
    first = usable[arrays.starts_group(line[usable])]
    amount = np.full(len(steps.batch), -1)
    amount[line[first]] = first

    row = steps.foods.row
    weights = steps.weights
    members = {
        "row": arrays.number_column(row * (steps.links.unlisted < 0)),
        "measure": arrays.take(arrays.number_column(measure), amount),
        "times": arrays.take(arrays.real_column(times), amount),
        "grams": arrays.number_column(weights.grams, weights.basis == Basis.STATED),
    }
    return arrays.struct_column(members)


def observations(lines: Sequence[str], grams: Sequence[float] | None = None) -> Iterator[Observation]:
    """Yield what each line says that a food's measure weighs: `1 cup (120 g) flour` gives 120 g for a cup.

    The weight is the line's entry of `grams` if that is given, and else the one that the line states.
    """
    selection = Selection((recipe_field(Field("seen", pa.null(), _observe)),), default=())
    chunks = load("en", "cpu").columns(Lines(arrays.string_column(lines)), selection)
    for index, seen in enumerate(each for chunk in chunks for each in chunk["seen"].to_pylist()):
        weight = seen["grams"] if grams is None else grams[index]
        if seen["row"] != NO_FOOD and seen["times"] and weight:
            yield Observation(seen["row"], portions.MEASURES[seen["measure"]], weight / seen["times"])


def _best_weight(seen: list[float], listed: float, is_volume: bool) -> float:
    """Estimate a weight from those that authors gave (`seen`) and the table's (`listed`, or NaN).

    The posterior is over log weights. Each source is a Gaussian plus a constant, since any of them may be far off.
    """
    table_spread, spread = _SPREADS[is_volume]
    logs = np.log(seen)
    known = logs if math.isnan(listed) else np.append(logs, math.log(listed))
    candidates = np.arange(known.min() - spread, known.max() + spread, _STEP)

    def near(others: np.ndarray | float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((others - candidates) / width) ** 2)

    log_posterior = np.log(near(logs[:, None], spread) + _ODDS_OF_A_MISTAKE).sum(0)
    log_posterior += np.log(np.nan_to_num(near(math.log(listed), table_spread)) + _ODDS_OF_A_WRONG_TABLE)
    posterior = np.exp(log_posterior - log_posterior.max())
    # The mean around the peak alone, since one between two kinds of a food would suit neither.
    return math.exp(np.average(candidates, weights=posterior * near(candidates[posterior.argmax()], spread)))


def learned_weights(observed: Sequence[Observation]) -> dict[str, Grams]:
    """Learn the weights that should replace the table's, by food and measure.

    The first round learns each food's cup and piece, from all the measures that derive from those. The second learns
    each form and size, such as `chopped` or `large`, by itself.
    """
    learned: dict[str, Grams] = {}
    for is_first_round in (True, False):
        table = FoodTable({}, learned)
        seen = defaultdict(list)
        for row, measure, grams in observed:
            base = portions.base_of(measure)
            if base == portions.CUP and (
                grams > _MAX_GRAMS_PER_CUP or math.isclose(grams, _EIGHT_OUNCES, rel_tol=0.01)
            ):
                continue
            if is_first_round and (measure == base or measure not in table.foods[row].grams):
                seen[row, base].append(grams / portions.FACTORS.get(measure, 1))
            elif not is_first_round and measure != base:
                seen[row, measure].append(grams)
        for (row, measure), weights in sorted(seen.items()):
            is_volume = portions.base_of(measure) == portions.CUP
            if len(weights) < (_MIN_FOR_A_DENSITY if is_volume else _MIN_LINES):
                continue
            listed = table.grams[row, portions.COLUMN[measure]]
            best = _best_weight(weights, listed, is_volume)
            # A count of what is never counted is a line that lost its unit: `3.5 plain flour`.
            is_new = math.isnan(listed) and measure in _SOLD_IN
            if is_new or 1 + _MIN_CHANGE <= max(best / listed, listed / best) <= _MAX_CHANGE:
                learned.setdefault(table.foods[row].key, {})[measure] = float(f"{best:.3g}")
    return learned


def _as_toml(learned: dict[str, Grams]) -> str:
    lines = [_HEADER]
    for key, grams in sorted(learned.items()):
        weights = ", ".join(f"{measure} = {weight:g}" for measure, weight in grams.items())
        lines.append(f"{json.dumps(key)} = {{ {weights} }}\n")
    return "".join(lines)


def main(data: Path) -> None:
    files.USDA_FILE.write_bytes(usda_table(data / "usda"))
    stated = stated_weights(data, held_out=False)
    observed = [*observations([line["text"] for line in stated], [line["grams"] for line in stated])]
    learned = learned_weights([*observed, *observations(_corpus(data))])
    (files.TABLES / "learned.toml").write_text(_as_toml(learned), "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

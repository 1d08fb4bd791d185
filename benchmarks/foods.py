"""The fields for foods and grams: how right they are, what they cost, and the peer's links beside them."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from common import ROOT, SHARED, medians, peer_parser, rate
from main_job import Line, tag

import torch_hmm
from torch_hmm.evaluation.foods import RightFoods, Share, link_scores, right_foods, share, weight_score
from torch_hmm.training.food_weights import stated_weights

FIELDS = "default,food,food_id,food_category,grams,grams_basis"
PEER_LINES = 1000
LABELS = ROOT / "configs/labels"


def _line(work: str, score: Share) -> Line:
    return work, f"{score.percent:.1f}%", f"{score.right} of {score.of}"


def peer_link(line: str) -> int | None:
    foods = peer_parser()(line, foundation_foods=True).foundation_foods
    return foods[0].fdc_id if foods else None


def _with_second_look(answers: list[RightFoods]) -> list[RightFoods]:
    """The peer also links to foods outside SR Legacy, so both sides' other links were judged, unnamed and shuffled."""
    more = dict(right_foods(LABELS / "en-foods-second-look.labels"))
    return [RightFoods(text, ids + more.get(text, [])) for text, ids in answers]


def scores() -> Iterator[Line]:
    tagger = torch_hmm.load("en")
    answers = right_foods(LABELS / "en-foods.labels")
    every, unlisted = link_scores(tagger, answers)
    yield _line("Right food", every)
    yield _line("The same, for names that are not in the table", unlisted)
    answers = _with_second_look(answers)
    yield _line("Right food, after a second look", link_scores(tagger, answers)[0])
    yield _line("The same, for `ingredient-parser-nlp`", share([peer_link(text) in ids for text, ids in answers]))
    stated = stated_weights(SHARED / "data", held_out=True)
    for kind in ("volume", "count"):
        yield _line(f"Grams within 20% of the author's, from a {kind}", weight_score(tagger, stated, kind))


def speed(corpus: Path, lines: list[str], rounds: int) -> Iterator[Line]:
    output = corpus.with_name("foods.jsonl")
    parse = peer_parser()
    jobs = {
        "plain": partial(tag, corpus, output),
        "foods": partial(tag, corpus, output, "--fields", FIELDS),
        "peer": lambda: [parse(line) for line in lines[:PEER_LINES]],
        "peer with links": lambda: [parse(line, foundation_foods=True) for line in lines[:PEER_LINES]],
    }
    seconds = medians(jobs, rounds)
    output.unlink()
    basis = f"{seconds['foods']:.2f} s against {seconds['plain']:.2f} s"
    yield "Time with all five fields over time without", f"{seconds['foods'] / seconds['plain']:.2f}", basis
    with_links, without = (rate(PEER_LINES, seconds[name], "lines") for name in ("peer with links", "peer"))
    ratio = seconds["peer with links"] / seconds["peer"]
    yield "The same, for `ingredient-parser-nlp` and its links", f"{ratio:.2f}", f"{with_links} against {without}"
    ratio = len(lines) / seconds["foods"] / (PEER_LINES / seconds["peer with links"])
    yield (
        "With all five, against the peer with links",
        f"{ratio:.0f}× as fast",
        rate(len(lines), seconds["foods"], "lines"),
    )


def run(corpus: Path, lines: list[str], rounds: int) -> Iterator[Line]:
    if SHARED.exists():
        yield from scores()
    yield from speed(corpus, lines, rounds)

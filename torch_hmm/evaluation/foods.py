"""How often `food_id` and `grams` are right, on lines that were held out."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from torch_hmm.tagger.tagger import Tagger
from torch_hmm.training.food_weights import StatedWeight
from torch_hmm.training.labelled.hashed import joined_records

_TOLERANCE = 0.2


class RightFoods(NamedTuple):
    text: str
    ids: list[int | None]  # all that a dietitian would accept. None is for no link


class Share(NamedTuple):
    right: int
    of: int

    @property
    def percent(self) -> float:
        return 100 * self.right / self.of


def share(is_right: Sequence[bool]) -> Share:
    return Share(sum(is_right), len(is_right))


def right_foods(labels: Path) -> list[RightFoods]:
    return [RightFoods(text, record["food_ids"]) for _, record, text in joined_records(labels)]


def _is_listed(tagger: Tagger, names: Sequence[str | None]) -> Iterator[bool]:
    """Whether each is one of the table's own names, or that with a plural ending."""
    listed = {name.replace("-", " ") for name in tagger.resources.foods.table.english_names}
    for name in names:
        plain = (name or "").lower().replace("-", " ")
        singulars = (plain, plain.removesuffix("s"), plain.removesuffix("es"), plain.removesuffix("ies") + "y")
        yield not listed.isdisjoint(singulars)


def link_scores(tagger: Tagger, answers: Sequence[RightFoods]) -> tuple[Share, Share]:
    """How often `food_id` is right: on all lines, and on those whose name is not in the table of foods."""
    records = tagger.tag([answer.text for answer in answers], fields=["name", "food_id"])
    names = [record["name"] for record in records]
    is_right = [record["food_id"] in answer.ids for record, answer in zip(records, answers, strict=True)]
    each = zip(is_right, names, _is_listed(tagger, names), strict=True)
    return share(is_right), share([right for right, name, is_listed in each if name and not is_listed])


def weight_score(tagger: Tagger, stated: Sequence[StatedWeight], kind: str) -> Share:
    """The lines of a kind whose `grams` is within 20% of the author's. No answer is a miss."""
    lines = [line for line in stated if line["kind"] == kind]
    records = tagger.tag([line["text"] for line in lines], fields=["grams"])
    pairs = ((record["grams"] or 0, line["grams"]) for record, line in zip(records, lines, strict=True))
    return share([abs(grams - right) <= _TOLERANCE * right for grams, right in pairs])

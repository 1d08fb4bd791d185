"""Checks whether a line's name and first amount are both right. This is the figure `name_amount`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from torch_hmm.columns.python import python_values
from torch_hmm.recipes.amounts.units import read_units
from torch_hmm.recipes.fields import FIELDS
from torch_hmm.recipes.words.vocabulary import Vocabulary, lexemes
from torch_hmm.tagger.given_spans import pipeline_of
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.training.labelled.example import Answer, Example

_FIELDS = ("name", "quantity", "quantity_max", "unit")
_CHUNK_LINES = 10_000
_TOLERANCE = 0.005  # a third may be stated as 0.333


def _read_from_spans(tagger: Tagger, examples: Sequence[Example]) -> Iterator[Answer]:
    """The answers that the recipe rules derive from the examples' gold spans."""
    spans = [example.layers.get(tagger.stack.names[-1], []) for example in examples]
    steps = pipeline_of(tagger, [example.text for example in examples], spans)
    columns = [python_values(FIELDS[name].make(steps)) for name in _FIELDS]
    for name, quantity, quantity_max, unit in zip(*columns, strict=True):
        yield Answer(name or "", (quantity,), (quantity_max,), (unit,))


def right_answers(tagger: Tagger, examples: Sequence[Example]) -> Iterator[Answer]:
    """Each example's answer as it is stated, or else as its spans give it."""
    for start in range(0, len(examples), _CHUNK_LINES):
        chunk = examples[start : start + _CHUNK_LINES]
        for example, from_spans in zip(chunk, _read_from_spans(tagger, chunk), strict=True):
            yield example.answer or from_spans


def _words(name: str) -> set[str]:
    return {lexeme for lexeme in lexemes(name.lower()) if lexeme.isalnum()}


def _is_among(number: float | None, choices: Sequence[float | None]) -> bool:
    if number is None:
        return None in choices
    return any(choice is not None and math.isclose(number, choice, rel_tol=_TOLERANCE) for choice in choices)


def _unit_name(unit: str | None, words: Vocabulary) -> str | None:
    return read_units(unit, words)[0][0].name if unit else None


def is_right(record: Mapping[str, Any], answer: Answer, words: Vocabulary) -> bool:
    """Names are compared by their words, whatever their case, and units by what they spell."""
    needed = _words(answer.name)
    return (
        needed <= _words(record["name"] or "") <= needed | _words(answer.may_have)
        and _is_among(record["quantity"], answer.quantity)
        and _is_among(record["quantity_max"], answer.quantity_max)
        and _unit_name(record["unit"], words) in [_unit_name(unit, words) for unit in answer.unit]
    )

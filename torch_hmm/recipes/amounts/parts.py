"""What one span says about an amount: the quantities or units in it, and what leads up to it."""

from typing import NamedTuple

from torch_hmm.recipes.amounts.quantities import Quantity, is_number, read_quantities
from torch_hmm.recipes.amounts.units import Unit, read_units
from torch_hmm.recipes.words.vocabulary import Vocabulary, key, lexemes

Parts = tuple[Quantity | Unit, ...]

# The kinds of span. An ALTERNATIVE is the start of a comment such as `or 2 tsp dried` or `plus 2 tsp`.
NAME, QUANTITY, UNIT, ALTERNATIVE = range(4)

# What may lead up to a span.
PLUS = "plus"
MINUS = "minus"
RANGE = "range"
ARTICLE = "article"
INCHES = "inches"
APART = "apart"  # the span is a comment, and bears on no amount before it


class SpanMeaning(NamedTuple):
    language: int
    lead: str
    parts: Parts


def _content_words(text: str, words: Vocabulary) -> list[str]:
    return [word for word in lexemes(key(text)) if len(word) > 1 and not words.is_filler(word)]


def _alternative(text: str, words: Vocabulary) -> Parts:
    """The number after the conjunction that `text` starts with, and a listed unit right after that."""
    _, *rest = lexemes(text)
    numeric = 0
    for index, lexeme in enumerate(map(str.lower, rest)):
        if is_number(lexeme, words):
            numeric = index + 1
        elif lexeme not in words.ranges or lexeme in words.alternatives:
            break
    quantities = read_quantities(" ".join(rest[:numeric]), words)
    following = [lexeme for lexeme in rest[numeric:] if lexeme.lower() not in words.before_unit]
    if following[:1] == ["%"]:
        return ()
    units, used = read_units(" ".join(following[:3]), words)
    is_listed = units[0].name is not None and units[0].name in words.unit_names
    if is_listed and following[0].lower() in used:
        return (*quantities, *units[: len(quantities)])
    return tuple(quantities)


def read_parts(kind: int, text: str, words: Vocabulary) -> tuple[Parts, list[str]]:
    """The quantities or units in one span, and the keys of the words in it that are neither."""
    if kind == QUANTITY:
        unread = [word for word in _content_words(text, words) if not (is_number(word, words) or word in words.links)]
        return tuple(read_quantities(text, words)), unread
    if kind == UNIT:
        units, used = read_units(text, words)
        return tuple(units), [word for word in _content_words(text, words) if word not in used]
    if kind == ALTERNATIVE:
        return _alternative(text, words), []
    is_dual = any(word in words.counted_twice for word in lexemes(text)[:1])
    return (Quantity(2),) if is_dual else (), []


def read_lead(kind: int, text: str, words: Vocabulary) -> str:
    """What the few characters before a span say about it."""
    if kind == ALTERNATIVE:
        return APART
    lead = lexemes(text.lower())
    if not lead:
        return ""
    if lead[0] in ('"', "''"):
        return INCHES
    links = [word for word in lead if word not in words.articles]
    link = links[0] if len(links) == 1 else None
    if link in words.ranges:
        return RANGE
    if kind == QUANTITY:
        if link in words.minus:
            return MINUS
        return PLUS if link in words.plus and link != "+" else ""
    return ARTICLE if lead[-1] in words.articles else ""

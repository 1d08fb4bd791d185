"""Blanks the markup in scraped text: HTML tags and entities, Markdown links, terminal colours, and list markers.

Every replacement is as long as what it replaces, so offsets still point into the original line.
"""

import re

import numpy as np

from torch_hmm.columns.arrays import ranges
from torch_hmm.text.lines import Joined, code_points

_FILLER = "\u2060"  # invisible, so the tokenizer reads across it

_ENTITY = re.compile(r"&(?:amp;){0,3}(#[0-9]{1,7};|#[xX][0-9a-fA-F]{1,6};|[A-Za-z][A-Za-z0-9]{1,30};|nbsp)")
_TAG = re.compile(rf"<{_FILLER}*(?:/?[A-Za-z][A-Za-z0-9]*(?=[\s/>])[^<>\n]{{0,500}}|!--[^<>\n]{{0,500}}--)>")
_LINK = re.compile(r"\[([^\[\]\n]{1,200})\](\((?:https?:|www\.|[/#])[^()\s]{0,500}\))")
_COLOUR = re.compile(r"\x1b\[[0-9;]{0,30}m")
_TIMES = re.compile(r"\*(?:(?<=\d\*)(?=\d)|(?<=\d \*)(?= \d))")
# The look-ahead lets the many lines that start with a letter or a plain number fail at once.
_LIST_MARKER = re.compile(
    r"\n(?=[^A-Za-z0-9]|[0-9][0-9]?[.)] )[ \t\u200b-\u200f\ufeff]{0,8}"
    r"(?:(?:[-–—+>]{1,6}|\[[ xX]?\](?!\()|\d\d?[.)](?= ))[ \t]{0,8}){1,3}"
)

_FEW_CHARACTERS = 2000  # so few are quicker to search whole
_INLINE_TRIGGERS = b"&<]\x1b*"  # all inline markup has one of these
_MARKER_STARTS = np.isin(np.arange(0x10000), [*map(ord, " \t\ufeff-–—+>["), *range(0x200B, 0x2010)])


def _entity(match: re.Match[str]) -> str:
    from html import unescape  # its table of names is slow to load, and most text has no entity

    decoded = unescape("&" + match[1])
    if decoded.endswith(";") and len(decoded) > 1:
        return match[0]  # not an entity, as in `R&D;`
    return decoded.replace("\n", " ").ljust(len(match[0]), _FILLER)


def _spaces(match: re.Match[str]) -> str:
    return " " * len(match[0])


def _link_text(match: re.Match[str]) -> str:
    text, address = match.groups()
    return f" {text} " + " " * len(address)


def blank_inline(text: str) -> str:
    """Blank the markup that can stand anywhere in a line, and decode entities."""
    if "&" in text:
        text = _ENTITY.sub(_entity, text)
    if "<" in text:
        text = _TAG.sub(_spaces, text)
    if "](" in text:
        text = _LINK.sub(_link_text, text)
    if "\x1b" in text:
        text = _COLOUR.sub(_spaces, text)
    if "*" in text:
        text = _TIMES.sub("×", text)
    return text


def blank(text: str) -> str:
    """Blank all markup, list markers too, in a text of many lines that each follow a line feed."""
    return _LIST_MARKER.sub(lambda match: "\n".ljust(len(match[0])), blank_inline(text))


def _may_have_markup(lines: Joined) -> np.ndarray:
    """[lines] bool: a quick filter that is true for every line with markup, and for a few without."""
    low_bytes = lines.codes.astype(np.uint8)
    is_trigger = low_bytes == _INLINE_TRIGGERS[0]
    for trigger in _INLINE_TRIGGERS[1:]:
        is_trigger |= low_bytes == trigger
    triggers = is_trigger.nonzero()[0]
    triggers = triggers[lines.codes[triggers] < 0x80]

    starts = lines.starts[:-1]
    may_have = _MARKER_STARTS.take(lines.codes[starts], mode="clip")
    for digits in (1, 2):  # of a marker such as `1. ` or `12) `
        after = low_bytes.take(starts + digits, mode="clip")
        may_have |= (after == ord(".")) | (after == ord(")"))
    may_have[lines.starts.searchsorted(triggers, "right") - 1] = True
    return may_have


def blanked_codes(lines: Joined) -> np.ndarray:
    """The code points of `blank(lines.text)`. Most lines have no markup, so only the others are searched."""
    # A line feed inside a line may be followed by a list marker too.
    if len(lines.text) <= _FEW_CHARACTERS or np.count_nonzero(lines.codes == ord("\n")) > len(lines.starts):
        return code_points(blank(lines.text))
    chosen = _may_have_markup(lines).nonzero()[0]
    starts = lines.starts[chosen]
    indices = ranges(starts - 1, lines.starts[chosen + 1] - starts)  # each line, with the line feed before it
    text = str(lines.codes[indices].astype("<i4").data, "utf-32-le", "surrogatepass")
    codes = lines.codes.copy()
    codes[indices] = code_points(blank(text))
    return codes

"""A whole recipe that is joined into one line: cutting it up, and noticing that it needs that."""

import re
import warnings
from collections.abc import Sequence
from functools import cache

from torch_hmm.recipes.words.vocabulary import Vocabulary, key, vocabulary

_COMMAS = (",", "،")
_USUAL_SEPARATORS = ("|", ";", "؛", "<br>", "<br/>", "<br />", "</li>", "•", "^", "\\n", *_COMMAS)
_STARTS_WITH_A_NUMBER = re.compile(r"(?:<\w+>|\W)*[\d¼-¾⅐-⅞]")
_WORD = re.compile(r"[^\W\d_¼-¾⅐-⅞]+")
_BRACKETED = r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]|\{[^{}]*\}"
_ENTITY = r"&#?\w{1,8};"
_MAX_LOOK_BACK_LENGTH = 200  # characters, which keeps a huge cell from taking quadratic time
_MANY_PIECES = 5  # so many are a recipe even if none has a number


@cache
def _words() -> Vocabulary:
    return vocabulary({})


@cache
def _cuts(separator: str) -> re.Pattern[str]:
    """Matches a separator as the group `cut`, and steps over what may hold one that does not count."""
    in_number = [rf"\d{re.escape(separator)}(?=\d)"] if separator in (*_COMMAS, ".", "/") else []
    return re.compile("|".join([_BRACKETED, _ENTITY, *in_number, f"(?P<cut>{re.escape(separator)})"]))


def _plain_words(piece: str) -> list[str]:
    return _WORD.findall(key(re.sub(_BRACKETED, "", piece)))


def _describes(word: str) -> bool:
    words = _words()
    bare = words.detach(word)[1]
    return bare in words.not_foods or words.is_size(bare) or bare in words.modifiers or words.looks_like_no_food(bare)


def _is_unit(word: str) -> bool:
    return (word,) in _words().units or word in _words().ranges


def is_only_an_amount(piece: str) -> bool:
    """`2 cups` is, and so are `3 large` and `10 ounces boneless`."""
    return bool(_STARTS_WITH_A_NUMBER.match(piece)) and all(
        _is_unit(word) or _describes(word) for word in _plain_words(piece)
    )


def _names_no_food(piece: str) -> bool:
    """`sliced`, `to taste`, `stems removed` and `about 2 cups` name none."""
    words = _words()
    found = _plain_words(piece)
    if not found:
        return True
    if _STARTS_WITH_A_NUMBER.match(piece) and not piece.startswith(("(", "[")):
        # `4 cloves` may be the spice.
        return is_only_an_amount(piece) and (
            _describes(found[-1]) or words.units.get((found[-1],)) in words.standard_units
        )
    if (
        words.detach(found[0])[1] in words.remark_openings
        or found[0] in words.plus
        or found[-1] in words.remark_endings
    ):
        return True
    # What follows a word such as `into` is no food of its own: `thinly sliced into rings`.
    before = next((found[:index] for index, word in enumerate(found) if word in words.remark_openings), found)
    return all(map(_describes, before))


def _awaits_its_food(piece: str, following: str) -> bool:
    """`2 boneless` does, before `skinless chicken thighs`."""
    found = _plain_words(piece)
    is_unfinished = bool(found) and _describes(found[-1]) and all(_is_unit(word) or _describes(word) for word in found)
    return is_unfinished and bool(following) and not _STARTS_WITH_A_NUMBER.match(following)


def _joins_the_one_before(previous: str, piece: str, following: str) -> bool:
    if _STARTS_WITH_A_NUMBER.match(piece) and _awaits_its_food(piece, following):
        return False
    return _names_no_food(piece) or _awaits_its_food(previous, piece)


def split_line(line: str, separator: str) -> list[str]:
    """The lines in it, without the spaces around them. There is at least one."""
    if separator not in line:
        return [line]
    cuts = [match.span() for match in _cuts(separator).finditer(line) if match["cut"]]
    starts = [0, *(end for _, end in cuts)]
    ends = [*(start for start, _ in cuts), len(line)]
    filled = [(start, end) for start, end in zip(starts, ends, strict=True) if line[start:end].strip()]
    pieces = [line[start:end].strip() for start, end in filled]
    offsets: list[tuple[int, int]] = []
    for (start, end), piece, following in zip(filled, pieces, [*pieces[1:], ""], strict=False):
        if offsets and separator.strip() in _COMMAS:
            first, last = offsets[-1]
            if _joins_the_one_before(line[first : min(last, first + _MAX_LOOK_BACK_LENGTH)], piece, following):
                start, _ = offsets.pop()
        offsets.append((start, end))
    return [line[start:end].strip() for start, end in offsets] or [""]


def _looks_joined(line: str, separator: str) -> bool:
    pieces = split_line(line, separator)
    with_numbers = sum(bool(_STARTS_WITH_A_NUMBER.match(piece)) for piece in pieces)
    return with_numbers > 1 or len(pieces) >= (_MANY_PIECES if separator in _COMMAS else 3)


def note_if_joined(lines: Sequence[str]) -> None:
    """`lines` are a sample of cells that each gave one line."""
    filled = [line for line in lines if line.strip()]
    for separator in _USUAL_SEPARATORS:
        holding = [line for line in filled if separator in line]
        if 3 * len(holding) > len(filled) and 3 * sum(_looks_joined(line, separator) for line in holding) > len(filled):
            note = (
                f"whole recipes seem to be joined in one line, and so get one record; --split '{separator}' cuts them"
            )
            warnings.warn(note, stacklevel=2)
            return

"""Tells Windows-1252 from Windows-1256, and both from code pages that would be garbled as either.

General detectors always name an encoding, and on short recipe lines it is often wrong. This one may name none.
"""

import re

WESTERN = "windows-1252"
ARABIC = "windows-1256"
_MIN_GOOD_SHARE = 0.9  # the share of non-ASCII words that must read well
_SAMPLE = 2000  # the most lines, and the most words, that are looked at

_WORD = re.compile(rb"[A-Za-z\x80-\xff]{1,40}")
_SYMBOL = "[\xa0½¼¾°º®™©×·•…€£¢¥±²–—‘’“”¿¡«»´]"
_LOWER = "a-zàáâãäåæçèéêëìíîïñòóôõöøùúûüœßµ"
_UPPER = "A-ZÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜŒ"
# Capitals stand where a writer puts them: CRÈME, crème, Crème, McCafé or À.
_LATIN = f"(?:[{_UPPER}]{{2,}}|[{_UPPER}]?[{_LOWER}]+(?:[A-Z][{_LOWER}]+)?|[{_UPPER}])"
_JOINER = "(?:[\xa0\xad®™×·…—’´]+|–(?=[A-Z]))"
_LATIN_WORD = re.compile(f"{_SYMBOL}*(?:{_LATIN}(?:{_JOINER}{_LATIN})*{_SYMBOL}*)?")
_ARABIC_WORD = re.compile(f"(?:{_SYMBOL}|[\u0621-\u06d2،؛؟\u200c-\u200f])+")
_LONE_LETTERS = "àéèåÀÉÈ"  # each is a word by itself
_OPENING_QUOTE = "«".encode(WESTERN)
_CLOSING_QUOTE = "»".encode(WESTERN)


def _is_western(word: str) -> bool:
    letters = "".join(filter(str.isalpha, word)).replace("º", "")
    only_accents = letters and not re.search("[A-Za-z]", letters)
    if only_accents and letters not in _LONE_LETTERS:
        return False  # this is how another script looks in Windows-1252
    return bool(_LATIN_WORD.fullmatch(word))


def _is_arabic(word: bytes) -> bool:
    """Windows-1256 has French letters too, so a word that is the same in both pages is judged as Western."""
    text = word.decode(ARABIC)
    if text == word.decode(WESTERN, "replace"):
        return _is_western(text)
    return bool(_ARABIC_WORD.fullmatch(text)) and word.decode(WESTERN, "replace") not in "ÀÉÈ"


def _fitting(words: list[bytes]) -> list[str]:
    good_words = {
        WESTERN: sum(_is_western(word.decode(WESTERN, "replace")) for word in words),
        ARABIC: sum(_is_arabic(word) for word in words),
    }
    return [page for page, good in good_words.items() if good >= _MIN_GOOD_SHARE * len(words)]


def plausible(data: bytes) -> list[str]:
    """The code pages in which `data` reads like text."""
    lines = [line for line in data.splitlines() if not line.isascii()][:_SAMPLE]
    words = [word for line in lines for word in _WORD.findall(line) if not word.isascii()][:_SAMPLE]
    if _OPENING_QUOTE in words and _CLOSING_QUOTE not in data:
        return []  # a lone « is how the DOS code pages write ½
    fitting = _fitting(words)
    if len(fitting) > 1:  # both have é and è, so only the words in which they differ can tell them apart
        words = [word for word in set(_WORD.findall(data)) if word.decode(ARABIC) != word.decode(WESTERN, "replace")]
        return _fitting(words) or fitting
    return fitting

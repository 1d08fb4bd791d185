"""Tells Windows-1252 from Windows-1256, and both from code pages that would be garbled as either.

General detectors always name a winner, and on short recipe lines it is often wrong. This one may say no.
"""

import re

WESTERN, ARABIC = "windows-1252", "windows-1256"
_SURE = 0.9  # the share of non-ASCII words that must read well
_SAMPLE = 2000

_WORD = re.compile(rb"[A-Za-z\x80-\xff]{1,40}")
_SIGN = "[\xa0½¼¾°º®™©×·•…€£¢¥±²–—‘’“”¿¡«»´]"
_LOWER, _UPPER = "a-zàáâãäåæçèéêëìíîïñòóôõöøùúûüœßµ", "A-ZÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜŒ"
_LATIN = f"(?:[{_UPPER}]{{2,}}|[{_UPPER}]?[{_LOWER}]+(?:[A-Z][{_LOWER}]+)?|[{_UPPER}])"
_JOINER = "(?:[\xa0\xad®™×·…—’´]+|–(?=[A-Z]))"
_LATIN_WORD = re.compile(f"{_SIGN}*(?:{_LATIN}(?:{_JOINER}{_LATIN})*{_SIGN}*)?")
_ARABIC_WORD = re.compile(f"(?:{_SIGN}|[\u0621-\u06d2،؛؟\u200c-\u200f])+")
_LONE_LETTERS = "àéèåÀÉÈ"


def _is_western(word: str) -> bool:
    letters = "".join(filter(str.isalpha, word)).replace("º", "")
    all_accents = letters and not re.search("[A-Za-z]", letters) and letters not in _LONE_LETTERS
    return not all_accents and bool(_LATIN_WORD.fullmatch(word))


def plausible(data: bytes) -> list[str]:
    """The code pages in which `data` reads like text."""
    lines = [line for line in data.splitlines() if not line.isascii()][:_SAMPLE]
    words = [word for line in lines for word in _WORD.findall(line) if not word.isascii()][:_SAMPLE]
    if (b"\xab" in data) != (b"\xbb" in data) and b"\xab" in words:
        return []  # a lone « is how the DOS code pages write ½
    western = arabic = 0
    for word in words:
        as_western, as_arabic = word.decode(WESTERN, "replace"), word.decode(ARABIC)
        reads_western = _is_western(as_western)
        western += reads_western
        arabic += reads_western if as_western == as_arabic else bool(_ARABIC_WORD.fullmatch(as_arabic))
    return [page for page, good in ((WESTERN, western), (ARABIC, arabic)) if good >= _SURE * len(words)]

"""Notices a corpus that is largely not in a shipped model's language, which would come out wrong and confident."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence

import pyarrow as pa

from torch_hmm.text.characters import CASED, UNCASED
from torch_hmm.text.hashing import KeyTable
from torch_hmm.text.tokens import Tokens

_MIN_LINES = 20  # that make a corpus
_SAMPLE_LINES = 300
_MANY_NEW_WORDS = 0.1  # as a share. A corpus with fewer is in the model's language, and nothing more is loaded
_LARGELY = 0.4


class ForeignCheck:
    """It looks at the first chunk that is large enough. `count_languages` is given lines, and counts their codes."""

    def __init__(self, model: str, count_languages: Callable[[Sequence[str]], Counter[str | None]]) -> None:
        self._model = model
        self._language = model.partition("-")[0]
        self._count_languages = count_languages
        self._has_looked = False

    def __call__(self, lines: pa.Array, tokens: Tokens, vocabulary: KeyTable) -> None:
        if self._has_looked or len(lines) < _MIN_LINES:
            return
        self._has_looked = True
        is_word = (tokens.words.group & (CASED | UNCASED)).bool()
        is_new = is_word & (vocabulary(tokens.words.word) == 0)
        if tokens.spread(is_new).sum() < _MANY_NEW_WORDS * tokens.spread(is_word).sum():
            return
        spaced = range(0, len(lines), max(1, len(lines) // _SAMPLE_LINES))
        sample = [line for index in spaced if (line := lines[index].as_buffer().to_pybytes().strip())]
        counts = self._count_languages([line.decode("utf-8", "surrogatepass") for line in sample])
        if len(sample) - counts[self._language] >= max(1, _LARGELY * len(sample)):
            note = f"many of these lines are not in the language of {self._model}: -m auto reads more languages"
            warnings.warn(note, stacklevel=2)

"""The words and signs that say how an amount is meant: `plus`, `each`, `or so`, a bracket."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from torch_hmm.core.transfers import to_host
from torch_hmm.recipes.reading import Reading, Toolbox
from torch_hmm.recipes.words.phrase_table import BitTable, as_lines, in_own_language
from torch_hmm.recipes.words.vocabulary import Vocabulary
from torch_hmm.text.characters import SYMBOL
from torch_hmm.text.hashing import pair
from torch_hmm.text.tokens import Tokenizer, Tokens

# What opens at a token, as bits. words/en.toml has the phrases.
PLUS = 1 << 0
ALSO = 1 << 1
MINUS = 1 << 2
EACH = 1 << 3
TIMES = 1 << 4
TOTAL = 1 << 5
ROUGHLY = 1 << 6
OPTIONAL = 1 << 7
NEGATION = 1 << 8
ABOUT = 1 << 9
OR = 1 << 10
SLASH = 1 << 11
OPENING = 1 << 12  # bracket
CLOSING = 1 << 13
COMMA = 1 << 14
WORD = 1 << 15  # or number: any token but a sign
NAME = 1 << 16  # a NAME span
BITS = 17

_LISTED = {
    "plus": PLUS,
    "also": ALSO,
    "minus": MINUS,
    "each": EACH,
    "times": TIMES,
    "total": TOTAL,
    "roughly": ROUGHLY,
    "optional": OPTIONAL,
    "negation": NEGATION,
}
_MAX_PHRASE_LENGTH = 3  # tokens


def _phrases(words: Vocabulary) -> list[tuple[str, int]]:
    members: dict[int, Iterable[str]] = {cue: words.cues[name] for name, cue in _LISTED.items()}
    members |= {ABOUT: words.approximations, OR: words.alternatives}
    members |= {SLASH: "/|=", OPENING: "([", CLOSING: ")]", COMMA: ",;"}
    return [(phrase, cue) for cue in members for phrase in members[cue]]


def _phrase_keys(tokens: Tokens) -> Tensor:
    """[_MAX_PHRASE_LENGTH, tokens]: the key of the 1, 2, ... tokens from each one on."""
    word = tokens.spread(tokens.words.word)
    keys = [word]
    for _ in range(_MAX_PHRASE_LENGTH - 1):
        word = tokens.rows.following(word, edge=0)
        keys.append(pair(keys[-1], word))
    return torch.stack(keys)


class _CueTable(nn.Module):
    def __init__(self, vocabularies: Sequence[Vocabulary], tokenizer: Tokenizer) -> None:
        super().__init__()
        listed = [_phrases(words) for words in vocabularies]
        tokens = tokenizer(as_lines(listed))
        size = (tokens.rows.lengths - 1).clamp(max=_MAX_PHRASE_LENGTH)
        self.cues = BitTable(listed, _phrase_keys(tokens)[size - 1, tokens.rows.first + 1])
        self.to(tokens.word.device)

    def forward(self, tokens: Tokens, language: Tensor | None) -> Tensor:
        """[tokens]: the cues that open at each token, in its `language` [tokens]."""
        cues = tokens.spread((tokens.words.group != SYMBOL).int().mul_(WORD))
        for keys in _phrase_keys(tokens):
            cues |= in_own_language(self.cues.bits, self.cues.entries(keys), language)
        return cues


def _cue_table(tools: Toolbox) -> _CueTable:
    return _CueTable(tools.vocabularies, tools.tokenizer)


class Cues(NamedTuple):
    of_token: np.ndarray  # [tokens + 1]; the last has none
    line_offsets: np.ndarray  # [lines + 1]: each line's tokens
    span_first: np.ndarray  # [spans]: tokens
    span_last: np.ndarray

    def within(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """All the cues of each stretch of tokens. The stretches are in order."""
        if not len(start):
            return np.zeros(0, self.of_token.dtype)
        offsets = np.stack([start, stop], 1).ravel()
        return np.bitwise_or.reduceat(self.of_token, offsets)[::2] * (stop > start)

    def indices(self, cue: int) -> np.ndarray:
        """The tokens that have any of the bits of `cue`."""
        return (self.of_token & cue).nonzero()[0]


def find_cues(reading: Reading) -> Cues:
    tokens = reading.tokens
    spans = reading.device_spans
    of_token = np.append(to_host(reading.tools.get(_cue_table)(tokens, reading.language)), np.int32(0))
    first, last = to_host(torch.stack([spans.first, spans.last]))
    of_token[first[reading.has_label("NAME")]] |= NAME
    return Cues(of_token, np.append(to_host(tokens.rows.first), len(tokens)), first, last)

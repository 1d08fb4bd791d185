"""The words and punctuation that say how an amount is meant: `plus`, `each`, `or so`, a bracket."""

from collections.abc import Sequence

import numpy as np

from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.words.phrase_table import Listed, PhraseTable
from torch_hmm.recipes.words.vocabulary import Vocabulary
from torch_hmm.text.characters import SYMBOL
from torch_hmm.text.tokens import Tokenizer

# What starts at a token, as bits. languages/en/words.toml has the phrases.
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
WORD = 1 << 15  # or number: any token that is no punctuation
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
_MAX_PHRASE_TOKENS = 3


def _listed(words: Vocabulary) -> Listed:
    punctuation = {SLASH: "/|=", OPENING: "([", CLOSING: ")]", COMMA: ",;"}
    phrases = {cue: words.cues[name] for name, cue in _LISTED.items()}
    return {**phrases, ABOUT: words.approximations, OR: words.alternatives, **punctuation}


def cue_table(vocabularies: Sequence[Vocabulary], tokenizer: Tokenizer) -> PhraseTable:
    return PhraseTable(list(map(_listed, vocabularies)), tokenizer, _MAX_PHRASE_TOKENS)


def find_cues(batch: TaggedBatch, table: PhraseTable) -> np.ndarray:
    """[tokens + 1]: the cues that start at each token. The last entry, which is past all tokens, has none."""
    cues = np.append(table.of_tokens(batch, batch.words.key), np.int32(0))
    cues[:-1] |= ((batch.words.group != SYMBOL) * np.int32(WORD))[batch.tokens.word]
    cues[batch.spans.first[batch.name_spans]] |= NAME
    return cues


def cues_within(cues: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """All the cues of the tokens from each `start` to before its `stop`. The ranges must be in order."""
    if not len(start):
        return np.zeros(0, cues.dtype)
    return np.bitwise_or.reduceat(cues, np.stack([start, stop], 1).ravel())[::2] * (stop > start)

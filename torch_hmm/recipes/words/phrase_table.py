"""Finds listed words and phrases among a batch's tokens. Each entry has some bits in each language."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

import numpy as np

from torch_hmm.core.transfers import to_host
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.text.hashing import constant, signed
from torch_hmm.text.tokens import Tokenizer

KEY_FACTOR = constant("next token")
Listed = Mapping[int, Iterable[str]]  # the phrases that have each bit


def token_keys(phrases: Sequence[str], tokenizer: Tokenizer, by_stem: bool = False) -> list[list[int]]:
    """The key of each token of each phrase."""
    tokens = tokenizer([f"a {phrase}" for phrase in phrases])  # at the start of a line, `-` or `+` would be a bullet
    keys = to_host(tokens.spread(tokens.words.stem if by_stem else tokens.words.word)).tolist()
    rows = zip(tokens.rows.first.tolist(), tokens.rows.lengths.tolist(), strict=True)
    return [keys[first + 1 : first + length] for first, length in rows]


def phrase_key(keys: Iterable[int]) -> int:
    """One key for several tokens. On arrays, the same is `key * KEY_FACTOR + following`."""
    return reduce(lambda key, following: signed(key * KEY_FACTOR + following), keys)


def in_line_language(batch: TaggedBatch, bits: np.ndarray) -> np.ndarray:
    """[tokens]: from `bits` [words, languages], those of each token's word in the language of its line."""
    cells = batch.tokens.word
    if bits.shape[1] > 1:
        cells = cells * bits.shape[1] + batch.language[batch.tokens.line]
    return bits.ravel().take(cells)


class PhraseTable:
    """`listed` has the phrases of each language. Only the first `max_tokens` tokens of a phrase count."""

    def __init__(
        self, listed: Sequence[Listed], tokenizer: Tokenizer, max_tokens: int = 1, by_stem: bool = False
    ) -> None:
        entries = [
            (phrase, language, bit)
            for language, by_bit in enumerate(listed)
            for bit, phrases in by_bit.items()
            for phrase in phrases
        ]
        tokenized = token_keys([phrase for phrase, _, _ in entries], tokenizer, by_stem)
        bits = {2**63 - 1: [0] * len(listed)}  # the largest key there is, so that a search always ends on an entry
        for keys, (_, language, bit) in zip(tokenized, entries, strict=True):
            if keys:
                bits.setdefault(phrase_key(keys[:max_tokens]), [0] * len(listed))[language] |= bit
        self._keys = np.array(sorted(bits))
        self._bits = np.array([bits[key] for key in sorted(bits)], np.int32)
        self._max_tokens = max_tokens
        self._phrase_starts = np.array([keys[0] for keys in tokenized if len(keys[:max_tokens]) > 1], np.int64)

    def of_keys(self, keys: np.ndarray) -> np.ndarray:
        """[n, languages]: the bits of the entries with `keys` [n], and 0 where there is none."""
        row = self._keys.searchsorted(keys)
        return self._bits[np.where(self._keys[row] == keys, row, -1)]

    def of_tokens(self, batch: TaggedBatch, word_keys: np.ndarray) -> np.ndarray:
        """[tokens]: the bits of every entry that starts at each token. `word_keys` is [words]."""
        word = batch.tokens.word
        bits = in_line_language(batch, self.of_keys(word_keys))
        (token,) = np.isin(word_keys, self._phrase_starts)[word].nonzero()
        key = word_keys[word[token]]
        for step in range(1, self._max_tokens):
            fits = token + step < batch.token_offsets[batch.tokens.line[token] + 1]
            token = token[fits]
            key = key[fits] * KEY_FACTOR + word_keys[word[token + step]]
            bits[token] |= self.of_keys(key)[np.arange(len(token)), batch.language[batch.tokens.line[token]]]
        return bits

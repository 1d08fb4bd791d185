"""What each token can be in a name or an amount, by the word lists of its line's language."""

from collections.abc import Sequence
from itertools import filterfalse

import numpy as np

from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.words.phrase_table import (
    KEY_FACTOR,
    Listed,
    PhraseTable,
    in_line_language,
    phrase_key,
    token_keys,
)
from torch_hmm.recipes.words.vocabulary import Vocabulary, lexemes
from torch_hmm.text.characters import CASED, DIGIT, UNCASED
from torch_hmm.text.tokens import Tokenizer
from torch_hmm.text.words import key_of

# The flags, as bits. languages/en/words.toml explains the lists behind them.
CONJUNCTION = 1 << 0
COMMA = 1 << 1
BRACKET = 1 << 2  # an opening one
PUNCTUATION = 1 << 3  # any other mark that can separate two names: ; : ) ] -
MODIFIER = 1 << 4  # it is no name by itself: `red`
HEAD = 1 << 5  # a last word that alternatives can share, from the list `shared_heads`: `stock`
COMPLETE = 1 << 6  # a name that ends in it needs no shared last word: any plural, and `standalone` ones as `butter`
ATTACHING = 1 << 7  # what follows it belongs to the name before it: `with`
LINKING = 1 << 8  # `of`
NUMBER = 1 << 9  # in figures or as a word
PREFIXED = 1 << 10  # its first letter is a conjunction: وفلفل
# `names/splitting.py` packs the flags above into 16 bits, with some of its own.
NEVER_PREFIXED = 1 << 16  # it only looks so: ورق
FILLER = 1 << 17  # it says nothing by itself: `of`, `a`
ALTERNATIVE = 1 << 18  # `or`
LETTERS = 1 << 19  # it is no number and no punctuation
SUM = 1 << 20  # `plus`, `minus`
LOOSE = 1 << 21  # the first word, fillers aside, of a phrase that is trimmed off a name: the `choice` of `of choice`
INTENSIFIED = 1 << 22  # it keeps the word before it in a name: the `virgin` of `extra virgin`


def _listed(words: Vocabulary) -> Listed:
    singular_heads = {head.removesuffix("s") for head in words.shared_heads} - words.kinds_of_others
    loose_phrases = words.loose_openings | words.loose_endings
    loose_words = {next(filterfalse(words.is_filler, lexemes(phrase)), phrase) for phrase in loose_phrases}
    return {
        CONJUNCTION: words.conjunctions,
        COMMA: ",",
        BRACKET: "([",
        PUNCTUATION: ";:)]-",
        MODIFIER: words.modifiers,
        HEAD: words.shared_heads,
        COMPLETE: words.shared_heads | singular_heads | words.standalone,
        ATTACHING: words.attaching,
        LINKING: words.linking,
        NUMBER: [*words.numbers, *words.multipliers],
        NEVER_PREFIXED: words.unattached,
        FILLER: words.linking | words.articles,
        ALTERNATIVE: words.alternatives,
        SUM: words.sums,
        LOOSE: loose_words | words.approximations,
        INTENSIFIED: words.intensified,
    }


class FlagTable:
    def __init__(self, vocabularies: Sequence[Vocabulary], tokenizer: Tokenizer) -> None:
        self._listed = PhraseTable(list(map(_listed, vocabularies)), tokenizer)
        self._prefixes = sorted({key_of(letter) for words in vocabularies for letter in words.attached})
        fixed_names = token_keys(sorted({name for words in vocabularies for name in words.fixed_names}), tokenizer)
        self._fixed_neighbours = [
            phrase_key([before, after])
            for keys in fixed_names
            for before, middle, after in zip(keys, keys[1:], keys[2:], strict=False)
            if (self._listed.of_keys(np.array([middle])) & CONJUNCTION).any()
        ]

    def of_tokens(self, batch: TaggedBatch) -> np.ndarray:
        """[tokens]: the flags of each token."""
        words = batch.words
        flags = self._listed.of_keys(words.key)  # [words, languages]
        flags[words.group == DIGIT] |= NUMBER
        flags[(words.group == CASED) | (words.group == UNCASED)] |= LETTERS
        flags[words.last_letter == key_of("s")] |= COMPLETE
        for letter in self._prefixes:
            (may_be,) = ((words.first_letter == letter) & (words.length > 2)).nonzero()
            flags[may_be] |= np.where(flags[may_be] & (NEVER_PREFIXED | CONJUNCTION), 0, PREFIXED)
        return in_line_language(batch, flags)

    def is_in_fixed_name(self, batch: TaggedBatch, tokens: np.ndarray) -> np.ndarray:
        """Whether each of `tokens` stands between the two halves of a name such as `half and half`."""
        before, after = (batch.words.key[batch.tokens.word.take(tokens + step, mode="clip")] for step in (-1, 1))
        return np.isin(before * KEY_FACTOR + after, self._fixed_neighbours)

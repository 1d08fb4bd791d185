"""What each word can be in a line, from the word lists of its language."""

from collections.abc import Iterable, Sequence
from itertools import filterfalse

import torch
from torch import Tensor, nn

from torch_hmm.core.tensors import Constant, take
from torch_hmm.recipes.reading import Reading, Toolbox
from torch_hmm.recipes.words.phrase_table import BitTable, as_lines, in_own_language
from torch_hmm.recipes.words.vocabulary import Vocabulary, pieces
from torch_hmm.text.characters import CASED, DIGIT, GROUP, UNCASED
from torch_hmm.text.hashing import KeyTable, pair
from torch_hmm.text.tokens import Tokenizer, Tokens
from torch_hmm.text.words import key_of

# What a word can be, as bits. words/en.toml explains the lists behind them.
CONJUNCTION = 1 << 0
COMMA = 1 << 1
BRACKET = 1 << 2  # an opening one
BREAK = 1 << 3  # any other sign that parts two names
MODIFIER = 1 << 4  # it is no name by itself: `red`
HEAD = 1 << 5  # a last word that alternatives share: `stock`
WHOLE = 1 << 6  # it needs no such last word: `butter`
ATTACHING = 1 << 7  # what follows it belongs to the name before: `with`
LINKING = 1 << 8  # `of`
FILLER = 1 << 9  # it says nothing by itself
UNATTACHED = 1 << 10  # it only looks as if it starts with an attached conjunction
ATTACHED = 1 << 11  # its first letter is a conjunction: وفلفل
ALTERNATIVE = 1 << 12  # `or`
NUMBER = 1 << 13  # in figures or as a word
LETTERS = 1 << 14  # it is no number and no sign
SUM = 1 << 15  # `plus`
LOOSE = 1 << 16  # the first word, `of` and `a` aside, of a phrase such as `of choice`
INTENSIFIED = 1 << 17  # it keeps the word before it in a name: the `virgin` of `extra virgin`
_KINDS = {DIGIT: NUMBER, CASED: LETTERS, UNCASED: LETTERS}
_KIND_OF_GROUP = Constant(torch.tensor([_KINDS.get(group, 0) for group in range(GROUP + 1)], dtype=torch.int32))


def _listed_words(words: Vocabulary) -> list[tuple[str, int]]:
    """Each word that has a kind, with that kind. A word comes once for each of its kinds."""
    singular_heads = {head.removesuffix("s") for head in words.shared_heads} - words.kinds_of_others
    loose_phrases = words.loose_openings | words.loose_endings
    approximations = sorted(words.approximations)
    members: dict[int, Iterable[str]] = {
        CONJUNCTION: words.conjunctions,
        COMMA: ",",
        BRACKET: "([",
        BREAK: ";:)]-",
        MODIFIER: words.modifiers,
        HEAD: words.shared_heads,
        WHOLE: words.shared_heads | singular_heads | words.standalone,
        ATTACHING: words.attaching,
        LINKING: words.linking,
        FILLER: words.linking | words.articles,
        UNATTACHED: words.unattached,
        ALTERNATIVE: words.alternatives,
        SUM: words.sums,
        LOOSE: [next(filterfalse(words.is_filler, pieces(phrase)), phrase) for phrase in loose_phrases]
        + approximations,
        INTENSIFIED: words.intensified,
        NUMBER: [*words.numbers, *words.multipliers],
    }
    return [(word, kind) for kind in members for word in members[kind]]


class WordKinds(nn.Module):
    """Looks up what each word can be. `fixed` holds the neighbours of a conjunction that is part of a name."""

    def __init__(self, vocabularies: Sequence[Vocabulary], tokenizer: Tokenizer) -> None:
        super().__init__()
        listed = [_listed_words(words) for words in vocabularies]
        lines = as_lines(listed)
        fixed_names = sorted({name for words in vocabularies for name in words.fixed_names})
        tokens = tokenizer(lines + fixed_names)
        keys = tokens.spread(tokens.words.word).cpu()  # [tokens]
        line_first = tokens.rows.first.cpu()  # [lines]
        self.kinds = BitTable(listed, keys[line_first[: len(lines)] + 1])

        in_names = keys[int(line_first[len(lines)]) :]
        is_conjunction = is_kind(self.kinds(in_names[1:-1]), CONJUNCTION).any(1)
        neighbours = pair(in_names[:-2], in_names[2:])
        self.fixed = KeyTable()
        self.fixed.fit(neighbours[is_conjunction])

        self.attached = sorted({key_of(letter) for words in vocabularies for letter in words.attached})
        self.to(tokens.word.device)

    def forward(self, tokens: Tokens, language: Tensor | None) -> Tensor:
        """The kinds of each token [tokens] in its `language` [tokens], as bits."""
        words = tokens.words
        kinds = self.kinds(words.word)  # [words, languages]
        kinds |= take(_KIND_OF_GROUP.like(kinds), words.group.int())[:, None]
        if words.may_have_clitics:
            for letter in self.attached:
                starts_with_it = (words.affixes[0] == letter) & (words.length > 2)
                mark(kinds, ATTACHED, where=starts_with_it[:, None] & ~is_kind(kinds, UNATTACHED | CONJUNCTION))
        return in_own_language(kinds, tokens.word, language)


def word_kinds(tools: Toolbox) -> WordKinds:
    return WordKinds(tools.vocabularies, tools.tokenizer)


def token_kinds(reading: Reading) -> Tensor:
    """[tokens]: what each token can be, as the bits above."""
    return reading.tools.get(word_kinds)(reading.tokens, reading.language)


def is_kind(kinds: Tensor, kind: int) -> Tensor:
    """Whether each of `kinds` has any of the bits of `kind`."""
    return (kinds & kind).bool()


def mark(kinds: Tensor, kind: int, where: Tensor) -> None:
    """Set the bit `kind` in place. On a CPU this is faster than `torch.where`."""
    kinds |= where.int().mul_(kind)

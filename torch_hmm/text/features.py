"""Templates over a batch of tokens, as 64-bit keys."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_hmm.errors import InputError
from torch_hmm.tensors import take
from torch_hmm.text import layout, templates
from torch_hmm.text.dictionary import Dictionary
from torch_hmm.text.hashing import constant
from torch_hmm.text.templates import Cell, Template
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import ATTRIBUTES, Words

_DICTIONARY_COLUMNS = ("dictionary", "nearest")
_WORD_COLUMNS = (*ATTRIBUTES, *_DICTIONARY_COLUMNS)
_OUTSIDE = constant("outside the line")


class FeatureKeys(NamedTuple):
    """Most templates read one word, so they are worked out once for each distinct word.

    They come in groups, one for each row that templates look at. `word_groups` gives the groups' sizes.
    """

    by_word: Tensor  # [word templates, words + 1]; the last is for a row outside the line
    word_groups: list[int]
    word_at: list[Tensor]  # for each group, [tokens]: the word that stands at its row
    by_token: list[Tensor]  # for each other template, [tokens]


def _seed(template: Template) -> int:
    return constant("/".join(f"{row},{column}" for row, column in template))


def _with_outside(values: Tensor, outside: int) -> Tensor:
    return torch.cat([values, values.new_full((*values.shape[:-1], 1), outside)], -1)


class Features(nn.Module):
    seeds: Tensor  # [word templates, 1]
    column_of: Tensor  # [word templates]: a place in `word_columns`

    def __init__(self, lines: Sequence[str], numbered: Sequence[str], knowledge: Collection[str]) -> None:
        super().__init__()
        built_in = (*_WORD_COLUMNS, *layout.COLUMNS)
        for name in knowledge:
            if name in built_in:
                raise InputError(f"the layer name {name!r} is also the name of a feature column")
        parsed = templates.parse(lines, numbered, (*built_in, *knowledge))
        if not parsed:
            raise InputError("there is no feature template")
        used = {cell.column for template in parsed for cell in template}
        self.word_columns = [column for column in _WORD_COLUMNS if column in used] or ["word"]
        self.dictionary = Dictionary() if used.intersection(_DICTIONARY_COLUMNS) else None

        self.word_groups: dict[int | str, list[Template]] = {}
        self.token_templates: list[tuple[int, Template]] = []
        for template in parsed:
            if len(template) == 1 and template[0].column in _WORD_COLUMNS:
                self.word_groups.setdefault(template[0].row, []).append(template)
            else:
                self.token_templates.append((_seed(template), template))
        grouped = [template for group in self.word_groups.values() for template in group]
        columns = [self.word_columns.index(template[0].column) for template in grouped]
        seeds = torch.tensor(list(map(_seed, grouped)), dtype=torch.int64)
        self.register_buffer("seeds", seeds[:, None], persistent=False)
        self.register_buffer("column_of", torch.tensor(columns, dtype=torch.int64), persistent=False)

    def fit(self, word_lists: Mapping[str, Tokens]) -> None:
        if self.dictionary is not None:
            if not any(map(len, word_lists.values())):
                raise InputError("a template reads a dictionary, but [data] has no 'dictionaries'")
            self.dictionary.fit(word_lists)

    def _word_table(self, words: Words) -> Tensor:
        """[word columns, words + 1]."""
        learned = {}
        if self.dictionary is not None:
            learned["dictionary"] = self.dictionary(words)
            if "nearest" in self.word_columns:
                learned["nearest"] = self.dictionary.nearest(words)
        columns = [learned[name] if name in learned else ATTRIBUTES[name](words) for name in self.word_columns]
        return _with_outside(torch.stack(columns), _OUTSIDE)

    def forward(self, tokens: Tokens, knowledge: Mapping[str, Tensor]) -> FeatureKeys:
        place = layout.Layout(tokens)
        table = self._word_table(tokens.words)
        word = _with_outside(tokens.word.int(), len(tokens.words))

        @cache
        def token_at(row: str) -> Tensor:
            return layout.ANCHORS[row](place)

        @cache
        def word_at(row: int | str) -> Tensor:
            if isinstance(row, str):
                return take(word, token_at(row))
            return place.shifted(word[:-1], row, len(tokens.words))

        @cache
        def column(name: str) -> Tensor:
            return knowledge[name] if name in knowledge else layout.COLUMNS[name](place)

        @cache
        def read(cell: Cell) -> Tensor:
            if cell.column in _WORD_COLUMNS:
                return take(table[self.word_columns.index(cell.column)], word_at(cell.row))
            values = column(cell.column)
            if isinstance(cell.row, str):
                return take(_with_outside(values, _OUTSIDE), token_at(cell.row))
            return place.shifted(values.long(), cell.row, _OUTSIDE)

        by_token = []
        for seed, template in self.token_templates:
            key = torch.full_like(tokens.word, seed)
            for number, cell in enumerate(template):
                key.add_(read(cell), alpha=constant(f"cell {number}"))
            by_token.append(key)
        return FeatureKeys(
            take(table, self.column_of).add_(self.seeds),
            list(map(len, self.word_groups.values())),
            list(map(word_at, self.word_groups)),
            by_token,
        )

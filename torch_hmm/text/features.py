"""Templates over a batch of tokens, as 64-bit keys."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_hmm.core.errors import InputError
from torch_hmm.core.tensors import Constant, take
from torch_hmm.text import layout, templates
from torch_hmm.text.dictionary import Dictionary
from torch_hmm.text.hashing import constant
from torch_hmm.text.templates import Template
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
    word_at: Tensor  # [groups, tokens] int32: the word at each group's row, plus group × (words + 1)
    by_token: Tensor  # [other templates, tokens]


def _seed(template: Template) -> int:
    return constant("/".join(f"{row},{column}" for row, column in template))


def _with_outside(values: Tensor, outside: int) -> Tensor:
    return torch.cat([values, values.new_full((*values.shape[:-1], 1), outside)], -1)


class Features(nn.Module):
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

        groups: dict[int | str, list[Template]] = {}
        others = []
        for template in parsed:
            if len(template) == 1 and template[0].column in _WORD_COLUMNS:
                groups.setdefault(template[0].row, []).append(template)
            else:
                others.append(template)
        self.word_groups = {row: len(group) for row, group in groups.items()}
        self.token_templates = [
            [(cell, constant(f"cell {place}")) for place, cell in enumerate(each)] for each in others
        ]
        self.cells = list(dict.fromkeys(cell for template in others for cell in template))
        # For the words and for each other column, the rows at which it is read.
        self.rows: dict[str, list[int | str]] = {"word": list(groups)}
        for row, column in self.cells:
            rows = self.rows.setdefault("word" if column in _WORD_COLUMNS else column, [])
            rows += [row] * (row not in rows)

        grouped = [template for group in groups.values() for template in group]
        self.column_of = Constant(torch.tensor([self.word_columns.index(each[0].column) for each in grouped]).long())
        self.word_seeds, self.token_seeds = (
            Constant(torch.tensor(list(map(_seed, each))).long()[:, None]) for each in (grouped, others)
        )
        self.group_numbers = Constant(torch.arange(len(groups), dtype=torch.int32)[:, None])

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
        place, table, words = layout.Layout(tokens), self._word_table(tokens.words), len(tokens.words)

        def at_rows(column: str, values: Tensor, outside: int) -> dict[int | str, Tensor]:
            offsets = [row for row in self.rows[column] if isinstance(row, int)]
            found: dict[int | str, Tensor] = {0: values}
            if any(offsets):
                found.update(zip(offsets, place.around(values, offsets, outside), strict=True))
            if anchors := [row for row in self.rows[column] if isinstance(row, str)]:
                values = _with_outside(values, outside)
                found.update({anchor: take(values, layout.ANCHORS[anchor](place)) for anchor in anchors})
            return found

        word_at = at_rows("word", tokens.word.int(), words)
        columns = {
            name: at_rows(name, knowledge[name] if name in knowledge else layout.COLUMNS[name](place), _OUTSIDE)
            for name in self.rows
            if name != "word"
        }
        by_column = dict(zip(self.word_columns, table.unbind(), strict=True))
        cells = {
            (row, name): columns[name][row] if name in columns else take(by_column[name], word_at[row])
            for row, name in self.cells
        }
        by_token = self.token_seeds.like(table).expand(-1, len(tokens)).clone(memory_format=torch.contiguous_format)
        for keys, template in zip(by_token.unbind(), self.token_templates, strict=True):
            for cell, weight in template:
                keys.add_(cells[cell], alpha=weight)

        at = torch.stack([word_at[row] for row in self.word_groups]) if self.word_groups else word_at[0][None][:0]
        by_word = take(table, self.column_of.like(table)).add_(self.word_seeds.like(table))
        at.add_(self.group_numbers.like(table), alpha=words + 1)
        return FeatureKeys(by_word, list(self.word_groups.values()), at, by_token)

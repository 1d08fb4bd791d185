"""Evaluates a CRF's feature templates on a batch of tokens. Each feature is a 64-bit key.

At `flour` in `2 cups flour`, the template `U:%x[-1,word]` gives the key of "the previous word is cups". As in CRF++, a
"row" is the token that a template looks at, here -1, and a "column" is what it reads there, here `word`.
"""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_hmm.core.errors import InputError
from torch_hmm.core.tensors import Constant, positions, take
from torch_hmm.text import layout, templates
from torch_hmm.text.dictionary import Dictionary
from torch_hmm.text.hashing import constant
from torch_hmm.text.templates import Template, TemplateCell, TemplateRow
from torch_hmm.text.tokens import Tokens
from torch_hmm.text.words import ATTRIBUTES

_DICTIONARY_COLUMNS = ("dictionary", "nearest")
_WORD_COLUMNS = (*ATTRIBUTES, *_DICTIONARY_COLUMNS, "word_class")
_OUTSIDE = constant("outside the line")


class FeatureKeys(NamedTuple):
    """The key of every template at every token.

    Most templates read one word, so they are worked out once for each distinct word.
    They come in groups, one for each row that templates look at. `word_groups` gives the groups' sizes.
    """

    by_word: Tensor  # [word templates, words + 1]; the last is for a row outside the line
    word_groups: list[int]
    word_at: Tensor  # [groups, tokens] int32: the word at each group's row, plus group × (words + 1)
    by_token: Tensor  # [other templates, tokens]


class PerLine(NamedTuple):
    """An earlier layer that gives one tag to a whole line, such as its language."""

    name: str
    tags: int  # how many different tags it has


def _split_words_by_tag(tokens: Tokens, tags: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor]:
    """Treat each distinct pair of a word and one of `count` tags as a separate word.

    Return each token's pair [tokens], and each pair's word [pairs] and tag [pairs].
    """
    pairs = tags.add(tokens.word, alpha=count)
    occurs = pairs.new_zeros(len(tokens.words) * count, dtype=torch.bool).index_fill_(0, pairs, True)
    distinct = positions(occurs)
    return take(occurs.cumsum(0).sub_(1), pairs), distinct // count, distinct % count


def _seed(template: Template) -> int:
    return constant("/".join(f"{row},{column}" for row, column in template))


def _seeds(listed: Sequence[Template]) -> Constant:
    """[templates, 1]: what each template adds to its keys, so that no two templates share a key."""
    return Constant(torch.tensor([_seed(template) for template in listed], dtype=torch.int64)[:, None])


def _weighted_cells(template: Template) -> list[tuple[TemplateCell, int]]:
    """Each cell with the number that its value is multiplied by, so that the order of cells matters."""
    return [(cell, constant(f"cell {index}")) for index, cell in enumerate(template)]


def _with_outside(values: Tensor, outside: int) -> Tensor:
    """[..., n + 1]: `values` [..., n], and then `outside`."""
    return torch.cat([values, values.new_full((*values.shape[:-1], 1), outside)], -1)


def _at_rows(
    line_layout: layout.LineLayout, values: Tensor, rows: Sequence[TemplateRow], outside: int
) -> dict[TemplateRow, Tensor]:
    """For each of `rows`, the value [tokens] at that row from each token, or `outside` if it is off the line."""
    offsets = [row for row in rows if isinstance(row, int)]
    anchors = [row for row in rows if isinstance(row, str)]
    found: dict[TemplateRow, Tensor] = {0: values}
    if any(offsets):
        found.update(zip(offsets, line_layout.around(values, offsets, outside), strict=True))
    if anchors:
        extended = _with_outside(values, outside)
        for anchor in anchors:
            found[anchor] = take(extended, layout.ANCHORS[anchor](line_layout))
    return found


class Features(nn.Module):
    """Turns tokens into the keys of feature templates.

    Args:
        lines: the templates, one a line.
        numbered: the names of the columns that a template calls 0, 1, ...
        knowledge: the names of earlier layers, whose tags are columns too.
        per_line: one of those that has one tag for a whole line. A template of a word and that tag reads one word.
    """

    def __init__(
        self, lines: Sequence[str], numbered: Sequence[str], knowledge: Collection[str], per_line: PerLine | None = None
    ) -> None:
        super().__init__()
        self.per_line = per_line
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

        # A template that reads one word joins the group of its row. The others are worked out for each token.
        groups: dict[TemplateRow, list[Template]] = {}
        others = []
        for template in parsed:
            has_line_tag = per_line is not None and template[1:] == (TemplateCell(0, per_line.name),)
            if (len(template) == 1 or has_line_tag) and template[0].column in _WORD_COLUMNS:
                groups.setdefault(template[0].row, []).append(template)
            else:
                others.append(template)

        grouped = list(chain.from_iterable(groups.values()))
        column_of = [self.word_columns.index(template[0].column) for template in grouped]
        line_weights = [constant("the line's tag") if len(template) > 1 else 0 for template in grouped]
        self.line_weights = Constant(torch.tensor(line_weights, dtype=torch.int64)[:, None])
        self.column_of = Constant(torch.tensor(column_of, dtype=torch.int64))
        self.word_seeds = _seeds(grouped)
        self.word_groups = {row: len(group) for row, group in groups.items()}
        self.group_numbers = Constant(torch.arange(len(groups), dtype=torch.int32)[:, None])

        self.token_templates = [_weighted_cells(template) for template in others]
        self.token_seeds = _seeds(others)
        self.cells = list(dict.fromkeys(chain.from_iterable(others)))

        # The rows at which the words are read, and those at which each other column is.
        self.word_rows = list(groups)
        self.column_rows: dict[str, list[TemplateRow]] = {}
        for row, column in self.cells:
            rows = self.word_rows if column in _WORD_COLUMNS else self.column_rows.setdefault(column, [])
            if row not in rows:
                rows.append(row)

    def fit(self, word_lists: Mapping[str, Tokens]) -> None:
        if self.dictionary is not None:
            if not any(map(len, word_lists.values())):
                raise InputError("a template reads a dictionary, but [data] has no 'dictionaries'")
            self.dictionary.fit(word_lists)

    def _word_table(self, tokens: Tokens) -> Tensor:
        """[word columns, words + 1]: each column's key for each word, and last for a row outside the line."""
        words = tokens.words
        learned = {}
        if "word_class" in self.word_columns:
            if tokens.classes is None:
                raise InputError("a template reads 'word_class', so the text must be read with 'lexicon = true'")
            learned["word_class"] = tokens.classes
        if self.dictionary is not None:
            learned["dictionary"] = self.dictionary(words)
            if "nearest" in self.word_columns:
                learned["nearest"] = self.dictionary.nearest(words)
        columns = [learned[name] if name in learned else ATTRIBUTES[name](words) for name in self.word_columns]
        return _with_outside(torch.stack(columns), _OUTSIDE)

    def _cell_values(
        self,
        line_layout: layout.LineLayout,
        table: Tensor,
        word_at: Mapping[TemplateRow, Tensor],
        knowledge: Mapping[str, Tensor],
    ) -> dict[tuple[TemplateRow, str], Tensor]:
        """The value [tokens] of each of `cells`."""
        columns = {}
        for name, rows in self.column_rows.items():
            values = knowledge[name] if name in knowledge else layout.COLUMNS[name](line_layout)
            columns[name] = _at_rows(line_layout, values, rows, _OUTSIDE)
        by_word = dict(zip(self.word_columns, table.unbind(), strict=True))
        cells = {}
        for row, name in self.cells:
            cells[row, name] = columns[name][row] if name in columns else take(by_word[name], word_at[row])
        return cells

    def forward(self, tokens: Tokens, knowledge: Mapping[str, Tensor]) -> FeatureKeys:
        """Compute every template's key at every token. `knowledge` has the earlier layers' tags [tokens]."""
        line_layout = layout.LineLayout(tokens)
        table = self._word_table(tokens)
        word = tokens.word
        if self.per_line is not None:
            word, old_word, line_tag = _split_words_by_tag(tokens, knowledge[self.per_line.name], self.per_line.tags)
            table = table.index_select(1, _with_outside(old_word, len(tokens.words)))
        words = table.shape[1] - 1
        word_at = _at_rows(line_layout, word.int(), self.word_rows, outside=words)

        # A key is its template's seed plus a weighted sum of its cells.
        cells = self._cell_values(line_layout, table, word_at, knowledge)
        seeds = self.token_seeds.like(table).expand(-1, len(tokens))
        by_token = seeds.clone(memory_format=torch.contiguous_format)
        for keys, template in zip(by_token.unbind(), self.token_templates, strict=True):
            for cell, weight in template:
                keys.add_(cells[cell], alpha=weight)

        by_word = take(table, self.column_of.like(table)).add_(self.word_seeds.like(table))
        if self.per_line is not None:
            by_word.addcmul_(self.line_weights.like(table), _with_outside(line_tag, -1))
        if self.word_groups:
            word_in_group = torch.stack([word_at[row] for row in self.word_groups])
            word_in_group.add_(self.group_numbers.like(table), alpha=words + 1)
        else:
            word_in_group = table.new_empty((0, len(tokens)), dtype=torch.int32)
        return FeatureKeys(by_word, list(self.word_groups.values()), word_in_group, by_token)

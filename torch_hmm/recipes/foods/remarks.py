"""What a line says of its first food, wherever it says it: `canned`, `grated`, `heaping`, `large`."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from torch_hmm.columns.arrays import starts_group
from torch_hmm.core.tensors import positions, take
from torch_hmm.core.transfers import to_host
from torch_hmm.recipes.foods import files, portions
from torch_hmm.recipes.languages import ALWAYS_READ, with_own_words
from torch_hmm.recipes.reading import Reading, Toolbox
from torch_hmm.recipes.words.phrase_table import BitTable, Listed, as_lines, in_own_language
from torch_hmm.text.tokens import Tokenizer, Tokens

# Of a line's several states, the first here that its food has counts. The last three come from its amount.
STATES = [
    *("canned", "juice", "zest", "separated", "yolk", "roasted", "cooked", "pickled", "smoked", "dried", "frozen"),
    *("ground", "crushed", "minced", "fresh", "cut", "spooned", "tablespooned", "counted"),
]
_FILLS = list(files.table("portions")["fills"])
BIT = {name: 1 << index for index, name in enumerate([*STATES, *portions.FORMS, *portions.SIZES, *_FILLS, "ending"])}


def bits_of(names: Iterable[str]) -> int:
    return sum(BIT[name] for name in names)


CHANGING_STATES = bits_of(("cooked", "canned", "dried", "pickled"))
_ANYWHERE = ("PREP", "SIZE")  # these spans are about the first food, even after an alternative


def _listed(codes: Sequence[str], table: str) -> list[tuple[str, int]]:
    lists = (files.language(code).get(table, {}) for code in codes if code in files.languages())
    return [(word, BIT[name]) for by_name in lists for name, words in by_name.items() for word in words]


def _bit_table(listed: Listed, tokenizer: Tokenizer) -> BitTable:
    tokens = tokenizer(as_lines(listed))
    return BitTable(listed, tokens.spread(tokens.words.stem)[tokens.rows.first + 1])


class _RemarkTable(nn.Module):
    def __init__(self, tools: Toolbox) -> None:
        super().__init__()
        own = with_own_words(tools.languages)
        codes = [[code] if code in own else ALWAYS_READ for code in tools.languages] or [ALWAYS_READ]
        self.says = _bit_table([_listed(each, "remarks") for each in codes], tools.tokenizer)
        self.undoes = _bit_table([_listed(each, "not_after") for each in codes], tools.tokenizer)
        self.to(tools.tokenizer.characters.kinds.device)

    def forward(self, tokens: Tokens, language: Tensor | None) -> Tensor:
        """[3, marked]: each token that says something, its line, and what it says as bits."""
        stems = tokens.words.stem
        bits = in_own_language(self.says(stems), tokens.word, language)
        token = positions(bits.bool())
        line = take(tokens.rows.owner, token)
        word_before = take(tokens.word, (token - 1).clamp_(min=0))
        undone = in_own_language(self.undoes(stems), word_before, None if language is None else take(language, token))
        undone *= token > take(tokens.rows.first, line)
        return torch.stack([token, line, (take(bits, token) & ~undone).long()])


def _first_of_each_line(reading: Reading, line: np.ndarray, token: np.ndarray) -> np.ndarray:
    """[lines]: the first of the ordered `token` in each `line`, or else a place past them all."""
    first = np.full(reading.size, len(reading.tokens))
    is_start = starts_group(line)
    first[line[is_start]] = token[is_start]
    return first


def line_remarks(reading: Reading) -> np.ndarray:
    """[lines]: the bits of all that is said. What follows an `or`, or an amount after the name, is of another food."""
    remarks = np.zeros(reading.size, np.int64)
    if not len(reading.label):
        return remarks
    token, line, bits = to_host(reading.tools.get(_RemarkTable)(reading.tokens, reading.language))
    span_first, span_last = to_host(torch.stack([reading.device_spans.first, reading.device_spans.last]))
    span_line = reading.spans.line

    (names,) = reading.has_label("NAME").nonzero()
    name_first = _first_of_each_line(reading, span_line[names], span_first[names])
    (later,) = (reading.has_label("QTY") & (span_first > name_first[span_line])).nonzero()
    (endings,) = (bits & BIT["ending"]).nonzero()
    end = np.minimum(
        _first_of_each_line(reading, span_line[later], span_first[later]),
        _first_of_each_line(reading, line[endings], token[endings]),
    )

    counts = token < end[line]
    (late,) = (~counts).nonzero()
    span = span_first.searchsorted(token[late], "right") - 1
    is_anywhere = np.isin(reading.label[span], [reading.tools.label_id(label) for label in _ANYWHERE])
    counts[late] = is_anywhere & (span_first[span] <= token[late]) & (token[late] <= span_last[span])
    np.bitwise_or.at(remarks, line[counts], bits[counts])
    return remarks

"""What a line says of its first food, wherever it says it: `canned`, `grated`, `heaping`, `large`."""

from collections.abc import Iterable, Sequence

import numpy as np

from torch_hmm.columns.arrays import starts_group
from torch_hmm.recipes.batch import TaggedBatch
from torch_hmm.recipes.foods import files, portions
from torch_hmm.recipes.languages import ALWAYS_READ, with_separate_words
from torch_hmm.recipes.words.phrase_table import Listed, PhraseTable
from torch_hmm.text.tokens import Tokenizer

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


def remark_table(name: str, languages: Sequence[str], tokenizer: Tokenizer) -> PhraseTable:
    """The words of the table `name` in the foods.toml of each of a model's `languages`."""

    def listed(codes: Sequence[str]) -> Listed:
        tables = [files.language(code).get(name, {}) for code in codes if code in files.languages()]
        return {bit: [word for table in tables for word in table.get(remark, ())] for remark, bit in BIT.items()}

    separate = with_separate_words(languages)
    by_language = [listed([code] if code in separate else ALWAYS_READ) for code in languages]
    return PhraseTable(by_language or [listed(ALWAYS_READ)], tokenizer, by_stem=True)


def _first_of_each_line(batch: TaggedBatch, tokens: np.ndarray) -> np.ndarray:
    """[lines]: the first of the ordered `tokens` in each line, or else an index past all tokens."""
    line = batch.tokens.line[tokens]
    first = np.full(len(batch), batch.token_offsets[-1])
    is_first = starts_group(line)
    first[line[is_first]] = tokens[is_first]
    return first


def find_remarks(batch: TaggedBatch, saying: PhraseTable, undoing: PhraseTable) -> np.ndarray:
    """[lines]: the bits of all that is said. What follows an `or`, or an amount after the name, is of another food."""
    said = saying.of_tokens(batch, batch.words.stem)
    (token,) = said.nonzero()
    line = batch.tokens.line[token]
    undone = undoing.of_keys(batch.words.stem)[batch.tokens.word[token - 1], batch.language[line]]
    bits = said[token] & ~(undone * (token > batch.token_offsets[line]))

    name_start = _first_of_each_line(batch, batch.spans.first[batch.name_spans])
    quantities = batch.spans.first[batch.spans_with("QTY")]
    later_quantities = quantities[quantities > name_start[batch.tokens.line[quantities]]]
    endings = token[bits & BIT["ending"] > 0]
    end = np.minimum(_first_of_each_line(batch, later_quantities), _first_of_each_line(batch, endings))

    counts = (token < end[line]) | np.isin(batch.tokens.label[token], list(map(batch.label_id, _ANYWHERE)))
    remarks = np.zeros(len(batch), np.int64)
    np.bitwise_or.at(remarks, line[counts], bits[counts])
    return remarks

"""The fields that every model has."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.hints import Hint
from torch_hmm.core.transfers import to_host
from torch_hmm.recipes.reading import Field, Toolbox
from torch_hmm.tagger.labelling import Labelling

_PROBABILITY_STEPS = 10_000
_SPANS = pa.list_(pa.struct({"start": pa.int64(), "end": pa.int64(), "label": pa.string()}))


def _label_names(tools: Toolbox) -> pa.Array:
    return arrays.string_column(tools.labels)


def _by_line(labelling: Labelling, of_spans: pa.Array) -> pa.Array:
    return arrays.list_column(of_spans, arrays.group_offsets(labelling.spans.line, labelling.size))


def _spans(labelling: Labelling) -> pa.Array:
    members = {
        "start": arrays.number_column(labelling.spans.start),
        "end": arrays.number_column(labelling.spans.end),
        "label": arrays.choice_column(labelling.tools.get(_label_names), labelling.label),
    }
    return _by_line(labelling, arrays.struct_column(members))


def _tokens(labelling: Labelling) -> pa.Array:
    tokens = labelling.tokens
    first = to_host(labelling.device_spans.first)
    sizes = to_host(labelling.device_spans.last) - first + 1
    names = ["O", *(f"{prefix}-{label}" for label in labelling.tools.labels for prefix in "BI")]
    label = np.zeros(len(tokens), np.int64)  # an index into `names`
    label[arrays.ranges(first, sizes)] = (2 * labelling.label + 2).repeat(sizes)
    label[first] -= 1
    members = {
        "start": arrays.number_column(to_host(tokens.starts)),
        "end": arrays.number_column(to_host(tokens.ends)),
        "label": arrays.choice_column(arrays.string_column(names), label),
    }
    return arrays.list_column(arrays.struct_column(members), arrays.offsets_of(to_host(tokens.rows.lengths)))


def _items(labelling: Labelling) -> pa.Array:
    items = labelling.decoding.lines.items
    return arrays.number_column(np.ones(labelling.size, np.int64) if items is None else items)


def _languages(labelling: Labelling) -> pa.Array:
    is_known = to_host(labelling.tokens.rows.lengths > 0) & ~labelling.is_foreign
    codes = arrays.string_column(labelling.tools.languages)
    return arrays.choice_column(codes, np.where(is_known, labelling.line_languages, -1))


def _rounded(probabilities: np.ndarray) -> pa.Array:
    return arrays.number_column(np.rint(probabilities.clip(0, 1) * _PROBABILITY_STEPS) / _PROBABILITY_STEPS)


TEXT = Field("text", pa.string(), lambda labelling: labelling.decoding.lines.text)
ITEM = Field("item", pa.int64(), _items)
SPANS = Field("spans", _SPANS, _spans, Hint.TUPLE)
LANGUAGE = Field("language", pa.string(), _languages)
CONFIDENCE = Field("confidence", pa.float64(), lambda labelling: _rounded(labelling.line_probabilities()))
SPAN_CONFIDENCES = Field(
    "span_confidences",
    pa.list_(pa.float64()),
    lambda labelling: _by_line(labelling, _rounded(labelling.span_probabilities())),
)
# Each token with its B-, I- or O label, for the formats that list tokens. Users cannot ask for it,
# and its name is one that no kept column will have.
TOKENS = Field("(tokens)", _SPANS, _tokens, Hint.TUPLE)


def nbest_field(members: Sequence[Field], count: int) -> Field:
    """The field that lists up to `count` labellings of each line, each with these `members`."""
    item_type = pa.struct([member.declared for member in members])

    def make(best: Labelling) -> pa.Array:
        items = []
        exists = []
        for labelling in best.best(count):
            columns = [member.make(labelling).cast(member.type) for member in members]
            items.append(pa.StructArray.from_arrays(columns, fields=list(item_type)))
            exists.append(labelling.exists())
        line, rank = np.stack(exists, 1).nonzero()
        by_line = arrays.take(pa.concat_arrays(items), rank * best.size + line)
        return arrays.list_column(by_line, arrays.group_offsets(line, best.size))

    return Field("nbest", pa.list_(item_type), make)

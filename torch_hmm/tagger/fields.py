"""The fields that every model has."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from torch_hmm.columns import arrays
from torch_hmm.columns.fields import TOKENS_FIELD, Field
from torch_hmm.columns.hints import Hint
from torch_hmm.recipes.pipeline import Pipeline
from torch_hmm.tagger.labelling import Labelling

_PROBABILITY_STEPS = 10_000
_SPANS = pa.list_(pa.struct({"start": pa.int64(), "end": pa.int64(), "label": pa.string()}))


def _by_line(labelling: Labelling, of_spans: pa.Array) -> pa.Array:
    return arrays.list_column(of_spans, arrays.group_offsets(labelling.batch.spans.line, len(labelling.batch)))


def _labelled_ranges(start: np.ndarray, end: np.ndarray, label: np.ndarray, names: Sequence[str]) -> pa.Array:
    labels = arrays.choice_column(arrays.string_column(names), label)
    members = {"start": arrays.number_column(start), "end": arrays.number_column(end), "label": labels}
    return arrays.struct_column(members)


def _spans(labelling: Labelling) -> pa.Array:
    spans = labelling.batch.spans
    return _by_line(labelling, _labelled_ranges(spans.start, spans.end, spans.label, labelling.batch.labels))


def _tokens(labelling: Labelling) -> pa.Array:
    batch = labelling.batch
    names = ["O", *(f"{prefix}-{label}" for label in batch.labels for prefix in "BI")]
    tag = 2 * batch.tokens.label + 2  # an index into `names`
    tag[batch.spans.first] -= 1
    return arrays.list_column(_labelled_ranges(batch.tokens.start, batch.tokens.end, tag, names), batch.token_offsets)


def _items(labelling: Labelling) -> pa.Array:
    items = labelling.decoding.lines.items
    return arrays.number_column(np.ones(len(labelling.batch), np.int64) if items is None else items)


def _languages(labelling: Labelling) -> pa.Array:
    is_known = (np.diff(labelling.batch.token_offsets) > 0) & ~labelling.is_foreign
    codes = arrays.string_column(labelling.decoding.resources.languages)
    return arrays.choice_column(codes, np.where(is_known, labelling.batch.language, -1))


def _rounded(probabilities: np.ndarray) -> pa.Array:
    return arrays.number_column(np.rint(probabilities.clip(0, 1) * _PROBABILITY_STEPS) / _PROBABILITY_STEPS)


def _text(labelling: Labelling) -> pa.Array:
    return labelling.decoding.lines.text


def _confidence(labelling: Labelling) -> pa.Array:
    return _rounded(labelling.probabilities[0])


def _span_confidences(labelling: Labelling) -> pa.Array:
    return _by_line(labelling, _rounded(labelling.probabilities[1]))


TEXT = Field("text", pa.string(), _text)
ITEM = Field("item", pa.int64(), _items)
SPANS = Field("spans", _SPANS, _spans, Hint.TUPLE)
LANGUAGE = Field("language", pa.string(), _languages)
CONFIDENCE = Field("confidence", pa.float64(), _confidence)
SPAN_CONFIDENCES = Field("span_confidences", pa.list_(pa.float64()), _span_confidences)
TOKENS = Field(TOKENS_FIELD, _SPANS, _tokens, Hint.TUPLE)


def recipe_field(field: Field[Pipeline]) -> Field[Labelling]:
    return Field(field.name, field.type, lambda labelling: field.make(labelling.recipes), field.hint)


def nbest_field(members: Sequence[Field[Labelling]], count: int) -> Field[Labelling]:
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
        by_line = arrays.take(pa.concat_arrays(items), rank * len(best.batch) + line)
        return arrays.list_column(by_line, arrays.group_offsets(line, len(best.batch)))

    return Field("nbest", pa.list_(item_type), make)

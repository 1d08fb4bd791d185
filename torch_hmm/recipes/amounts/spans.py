"""The distinct wordings of a chunk's amounts. They are found on the device, so that the host reads each only once.

A line's amounts are cut into measures, as in `2 cups | (480 ml)`, since there are far fewer of those than of their
combinations.
"""

import warnings
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_hmm.core.tensors import positions, running_total, take, zero_unless_
from torch_hmm.core.transfers import to_device, to_host
from torch_hmm.recipes.amounts import pairing as amounts
from torch_hmm.recipes.reading import Reading, Toolbox, why_no_quantities
from torch_hmm.recipes.words.flags import ALTERNATIVE, NUMBER, SUM, is_kind, token_kinds
from torch_hmm.text.hashing import BASE, nearly_distinct, pair, slice_keys

KINDS = (amounts.NAME, amounts.QUANTITY, amounts.UNIT, amounts.ALTERNATIVE)  # of the spans that bear on amounts
_NAME, _QTY, _UNIT, _COMMENT, _OTHER = range(5)
_KIND_OF_LABEL = {"NAME": _NAME, "QTY": _QTY, "UNIT": _UNIT, "COMMENT": _COMMENT}
_FEW_SPANS = 16  # so few are read line by line, since finding what repeats costs more than it saves
_ALTERNATIVE_TOKENS = 5  # after its `or`, the most that an alternative's amount takes
_MAX_LEAD_LENGTH = 12  # characters before a span that can bear on it: `half a `, ` to `, `" `


class Texts(NamedTuple):
    """The distinct spans, each with the few characters that lead up to it. Each member is [texts]."""

    key: np.ndarray
    kind: np.ndarray  # an index into `KINDS`
    language: np.ndarray  # an index into `Toolbox.vocabularies`
    lead_start: np.ndarray  # code points into the joined lines
    start: np.ndarray
    end: np.ndarray


class Wordings(NamedTuple):
    texts: Texts
    text: np.ndarray  # [spans]: each span that bears on an amount, as an index into `texts`
    span: np.ndarray  # [spans]: the same, as an index among all spans
    offsets: np.ndarray  # [measures + 1]: each measure's spans in `text`
    line: np.ndarray  # [measures]
    distinct: np.ndarray  # [distinct]: the measures that stand for all those of the same wording
    like: np.ndarray  # [measures]: an index into `distinct`


class _Spans(NamedTuple):
    """The spans that bear on amounts. Each member is [spans], and offsets count through the joined lines."""

    span: Tensor  # among all spans
    line: Tensor
    kind: Tensor
    starts_line: Tensor
    lead_start: Tensor
    start: Tensor
    end: Tensor


def _kinds_of_labels(tools: Toolbox) -> Tensor:
    if note := why_no_quantities(tools.labels, is_for_recipes=True):  # here it is said once for each tagger
        warnings.warn(note, stacklevel=2)
    kinds = [_KIND_OF_LABEL.get(label, _OTHER) for label in tools.labels]
    return torch.tensor(kinds, dtype=torch.uint8, device=tools.tokenizer.characters.kinds.device)


def _amount_spans(reading: Reading, codes: Tensor, line_starts: Tensor) -> _Spans:
    spans = reading.device_spans
    kind = take(reading.tools.get(_kinds_of_labels), spans.label)
    is_name = kind == _NAME
    is_chosen = (kind == _QTY) | (kind == _UNIT)
    line_start = take(line_starts, spans.line)
    start = line_start + spans.start

    # With no amount, an Arabic name may still count itself: بيضتين.
    may_count = is_name & (take(codes, start) > 127)
    amount_spans = torch.zeros_like(line_starts).index_add_(0, spans.line, is_chosen.long())  # [lines + 1]
    is_chosen |= may_count & ~take(amount_spans.bool(), spans.line)

    # A comment may start with an amount: `or 2 tsp dried`, or right after a unit `plus 2 tsp`. Only that is read.
    opening = take(reading.shared(token_kinds), spans.first)
    comments = positions(is_kind(opening, ALTERNATIVE | SUM) & (kind == _COMMENT))
    end = spans.end
    if len(comments):
        first = take(spans.first, comments)
        last = torch.minimum(take(spans.last, comments), first + _ALTERNATIVE_TOKENS)
        second = torch.minimum(first + 1, last)
        before = (comments - 1).clamp_(min=0)
        follows_unit = (take(kind, before) == _UNIT) & (take(spans.line, before) == take(spans.line, comments))
        counts = follows_unit | is_kind(take(opening, comments), ALTERNATIVE)
        is_chosen.index_copy_(0, comments, counts & is_kind(take(reading.shared(token_kinds), second), NUMBER))
        end = end.index_copy(0, comments, take(reading.tokens.ends, last))

    chosen = positions(is_chosen)
    line_start = take(line_start, chosen)
    start = take(start, chosen)
    end = take(end, chosen) + line_start
    previous_end = torch.constant_pad_nd(end, (1, 0))[:-1]
    starts_line = previous_end < line_start

    # A lead runs from the line's start or the last of these spans, unless that is far off or a name lies between.
    lead = start - torch.maximum(previous_end, line_start)
    names_so_far = take(is_name.cumsum(0), chosen)
    follows_name = (names_so_far > names_so_far.roll(1)) & ~starts_line
    zero_unless_(lead, (lead <= _MAX_LEAD_LENGTH) & ~follows_name)
    return _Spans(chosen, take(spans.line, chosen), take(kind, chosen), starts_line, start - lead, start, end)


def _starts_measure(spans: _Spans) -> Tensor:
    """[spans]. Every quantity does, but for the inner one of `2 (14 oz) cans`, which needs the one before it."""
    is_quantity = spans.kind == _QTY
    is_unit = spans.kind == _UNIT
    is_inner = is_quantity.roll(1) & is_unit.roll(-1) & is_unit.roll(-2)
    return spans.starts_line | (is_quantity & ~is_inner) | (spans.kind == _COMMENT)


def _measure_keys(text: Tensor, is_start: Tensor, offsets: Tensor) -> Tensor:
    """[measures]: a key for each sequence of texts."""
    indices = torch.arange(len(text), device=text.device)
    index_in_measure = indices - take(offsets, is_start.cumsum(0) - 1)
    terms = pair(text + 1, index_in_measure)
    terms.bitwise_xor_(terms >> 32).mul_(BASE)  # so that a sum of them depends on their order
    return take(running_total(terms), offsets).diff()


def find_wordings(reading: Reading) -> Wordings:
    joined = reading.text.joined
    device = reading.device_spans.line.device
    codes = to_device(joined.codes, device)
    spans = _amount_spans(reading, codes, to_device(joined.starts, device))

    shape = torch.add(spans.kind, spans.start - spans.lead_start, alpha=len(KINDS))
    if reading.language is None:
        language = torch.zeros_like(shape)
    else:
        language = take(reading.language, take(reading.device_spans.first, spans.span))
        shape.add_(language, alpha=len(KINDS) * (_MAX_LEAD_LENGTH + 1))
    keys = pair(slice_keys(codes, spans.lead_start, spans.end), shape)
    chosen, text = nearly_distinct(keys)
    members = (keys, spans.kind, language, spans.lead_start, spans.start, spans.end)
    texts = Texts(*to_host(torch.stack([take(member, chosen).long() for member in members])))

    is_few = len(keys) <= _FEW_SPANS
    is_start = spans.starts_line if is_few else _starts_measure(spans)
    firsts = positions(is_start)
    offsets = torch.constant_pad_nd(firsts, (0, 1), len(is_start))
    if is_few:
        distinct = like = torch.arange(len(firsts), device=device)
    else:
        distinct, like = nearly_distinct(_measure_keys(text, is_start, offsets))
    return Wordings(texts, *map(to_host, (text, spans.span, offsets, take(spans.line, firsts), distinct, like)))

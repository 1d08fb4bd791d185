"""Brings a tagged batch from the device to the host. This is the one download that a batch's fields need."""

from itertools import islice

import torch
from torch import Tensor

from torch_hmm.core.tensors import take
from torch_hmm.core.transfers import all_to_host
from torch_hmm.models.labels import Labels, Spans
from torch_hmm.recipes.batch import SpanArrays, TaggedBatch, TokenArrays, WordArrays
from torch_hmm.recipes.span_text import SpanText
from torch_hmm.text.tokens import Tokens


def download(
    text: SpanText, tokens: Tokens, labels: Labels, tags: Tensor, spans: Spans, language: Tensor | None
) -> TaggedBatch:
    """`tags` [tokens] has the states of `labels` that make the `spans`. `language` is [tokens], or None."""
    rows, words = tokens.rows, tokens.words
    of_lines = [
        torch.constant_pad_nd(rows.first, (0, 1), len(tokens)),
        take(language, rows.edges[0]) if language is not None and len(tokens) else torch.zeros_like(rows.first),
    ]
    of_words = [words.word, words.stem, words.group, words.length, words.prefixes[0], words.suffixes[0]]
    of_tokens = [rows.owner, tokens.starts, tokens.ends, tokens.word, take(labels.label_of, tags + 1)]
    arrays = iter(all_to_host([*of_lines, *of_words, *of_tokens, *spans]))
    return TaggedBatch(
        text=text,
        labels=labels.names,
        token_offsets=next(arrays),
        language=next(arrays),
        words=WordArrays(*islice(arrays, len(of_words))),
        tokens=TokenArrays(*islice(arrays, len(of_tokens))),
        spans=SpanArrays(*arrays),
    )

"""Runs the recipe rules on spans that are given, in place of those that the model would predict."""

from collections.abc import Sequence

import torch

from torch_hmm.columns.arrays import string_column
from torch_hmm.models.labels import Span
from torch_hmm.recipes.pipeline import Pipeline
from torch_hmm.recipes.span_text import SpanText
from torch_hmm.tagger.download import download
from torch_hmm.tagger.stack import LANGUAGE
from torch_hmm.tagger.tagger import Tagger


@torch.inference_mode()
def pipeline_of(tagger: Tagger, lines: Sequence[str], spans: Sequence[Sequence[Span]]) -> Pipeline:
    text = SpanText(string_column(lines), tagger.tokenizer)
    tokens = tagger.tokenizer(text.joined)
    labels = tagger.stack.last.labels
    tags = labels.encode(tokens, spans)
    language = tagger.decoder.earlier_tags(tokens, {})[LANGUAGE] if tagger.stack.languages and len(tokens) else None
    return Pipeline(download(text, tokens, labels, tags, labels.spans(tokens, tags), language), tagger.resources)

"""Labelled spans to states, and back."""

import torch
from tiny_corpora import (
    TOKENIZER,
)

from torch_hmm.models.labels import Labels


def test_spans_go_to_states_and_back():
    labels, tokens = Labels(["A", "B"], "bio", remember=["B"]), TOKENIZER([", a a a , b , , a", ", b"])
    spans = [[(2, 5, "A"), (6, 7, "A"), (10, 11, "B"), (16, 17, "A")], [(2, 3, "B")]]
    tags = labels.encode(tokens, spans)
    assert " ".join(labels.states[tag] for tag in tags) == "O B-A I-A B-A O B-B O-B O-B B-A O B-B"
    assert labels.legal[tokens.rows.previous(tags, len(labels)), tags].isfinite().all()
    found = labels.spans(tokens, tags)
    assert torch.stack(found[:4], 1).tolist() == [
        [n, s, e, "AB".index(name)] for n, row in enumerate(spans) for s, e, name in row
    ]

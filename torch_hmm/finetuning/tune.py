"""From a tagger and its corrections to a new tagger. Only the last layer changes, and only in its feature weights."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from torch_hmm.chain.problem import Chain
from torch_hmm.core.errors import InputError
from torch_hmm.finetuning.sample_lines import sample_lines
from torch_hmm.finetuning.weights import weight_changes
from torch_hmm.models.adjusted import Adjusted
from torch_hmm.models.base import Knowledge, Layer
from torch_hmm.models.crf import FeatureCrf
from torch_hmm.models.crf_training import DesignMatrix
from torch_hmm.tagger.labelling import GivenSpans
from torch_hmm.tagger.tagger import Tagger
from torch_hmm.text.hashing import KeyTable
from torch_hmm.text.tokens import Tokens
from torch_hmm.training.labelled.example import Example

_CPU = torch.device("cpu")
# The features of a layer that has none of its own. They are few, so that it stays as fast.
_OFFSET_TEMPLATES = (
    "U:%x[-1,word]",
    "U:%x[0,word]",
    "U:%x[1,word]",
    "U:%x[-1,word]/%x[0,word]",
    "U:%x[0,word]/%x[1,word]",
)
_CRF_MARGIN = 0.25  # enough that rounding the weights cannot undo a line
_OFFSET_MARGIN = 4.0  # an HMM's scores differ much more from word to word, so it needs more to learn a kind of line
_LINES_PER_SAMPLE_LINE = 6  # how many training lines each sample line stands for


def given_knowledge(tagger: Tagger, corrections: Sequence[Example]) -> GivenSpans:
    """The corrections' spans for each layer that the tagger takes from outside."""
    outside = [name for name in tagger.stack.labels if name not in tagger.stack.names]
    complete = [name for name in outside if all(name in example.layers for example in corrections)]
    return {name: [example.layers[name] for example in corrections] for name in complete}


def _gold_states(tagger: Tagger, tokens: Tokens, corrections: Sequence[Example]) -> Tensor:
    """[tokens]: the last layer's states in the corrected lines."""
    labels = tagger.stack.last.labels
    for example in corrections:
        for _, _, label in example.layers["spans"]:
            if label not in labels.names:
                raise InputError(
                    f"the correction {example.text!r:.80} has the label {label!r}, which the model lacks: "
                    f"it has {', '.join(labels.names)}"
                )
    states = labels.encode(tokens, [example.layers["spans"] for example in corrections])
    for line in tokens.rows.owner[states < 0].tolist():
        raise InputError(f"this model labels every token, and the correction {corrections[line].text!r:.80} does not")
    return states


def _features_of_last_layer(tagger: Tagger) -> FeatureCrf:
    """The feature weights that fine-tuning changes. A layer that has none to change is given some."""
    layer = tagger.stack.last
    if isinstance(layer, FeatureCrf) and layer.settings.normalise == "line":
        return layer
    if not isinstance(layer, Adjusted):
        layer = tagger.stack.layers[-1] = Adjusted(layer, _OFFSET_TEMPLATES)
    return layer.offsets


def _input_of_last_layer(tagger: Tagger, tokens: Tokens, given: GivenSpans) -> Knowledge:
    stack = tagger.stack
    return stack.input_of(stack.names[-1], tagger.decoder.earlier_tags(tokens, stack.encode_given(tokens, given)))


def _chain(layer: Layer, tokens: Tokens, knowledge: Knowledge) -> Chain:
    """The layer's present scores as a chain. A model that is no chain gets one that favours the states it decodes."""
    chain = layer.chain(tokens, knowledge)
    if chain is not None:
        return chain
    assert isinstance(layer, Adjusted)
    return layer.chain_around(tokens, layer.base(tokens, knowledge))


def _sample_counts(tagger: Tagger, crf: FeatureCrf, keys: Tensor) -> Tensor:
    """[n]: how often the features with `keys` [n] would occur in a training set like the sample lines."""
    tokens = tagger.encode(sample_lines(tagger)).tokens
    if not len(tokens):
        return torch.zeros(len(keys))
    sample = DesignMatrix(crf.features(tokens, _input_of_last_layer(tagger, tokens, {})), len(tokens), 1, _CPU)
    table = KeyTable()
    ids = table.fit(sample.keys)
    counts = torch.zeros(len(table)).index_copy_(0, ids, sample.counts)
    return counts[table(keys).long()] * _LINES_PER_SAMPLE_LINE


@torch.inference_mode(False)  # a caller's inference mode would forbid the gradient
@torch.no_grad()
def tuned(base: Tagger, corrections: Sequence[Example]) -> Tagger:
    """Fine-tune a copy of `base` on the corrections, and return it on the CPU. weights.py states the objective."""
    # The corrections may be what teaches it another language.
    tagger = copy.deepcopy(base).with_options(replace(base.options, foreign_check=None)).to(_CPU)
    tokens = tagger.encode([example.text for example in corrections]).tokens
    if not len(tokens):
        raise InputError("there is no corrected line to learn from")
    gold = _gold_states(tagger, tokens, corrections)
    given = given_knowledge(tagger, corrections)
    knowledge = _input_of_last_layer(tagger, tokens, given)

    crf = _features_of_last_layer(tagger)
    design = DesignMatrix(crf.features(tokens, knowledge), len(tokens), 1, _CPU)
    counts = crf.training_counts(design.keys)
    if not given:  # the sample lines have no such knowledge
        counts = counts.maximum(_sample_counts(tagger, crf, design.keys))
    layer = tagger.stack.last
    margin = _CRF_MARGIN if layer is crf else _OFFSET_MARGIN
    changes = weight_changes(_chain(layer, tokens, knowledge), gold, design, counts, margin)
    crf.add_weights(design.keys, changes, design.counts)
    return tagger

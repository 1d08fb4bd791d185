"""Runs a tagger's layers on tokens, first to last. This is all the work that a chunk has on the device."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_hmm.chain import backends
from torch_hmm.chain.problem import Chain
from torch_hmm.core.errors import InputError
from torch_hmm.models.base import Knowledge
from torch_hmm.tagger.custom_units import CustomUnits
from torch_hmm.tagger.options import Options
from torch_hmm.tagger.stack import LANGUAGE, Stack
from torch_hmm.text.tokens import Tokenizer, Tokens


class StackOutput(NamedTuple):
    tags: dict[str, Tensor]  # by layer: [tokens]
    scores: Tensor  # [lines]
    chain: Chain | None  # the last layer's


class Decoder:
    def __init__(self, tokenizer: Tokenizer, stack: Stack, options: Options) -> None:
        self._tokenizer = tokenizer
        self._stack = stack
        self._options = options
        forced = options.forced_units
        self._custom_units = CustomUnits(forced, tokenizer, stack.last.labels) if forced else None

    def earlier_tags(self, tokens: Tokens, given: Knowledge, upto: int = -1) -> dict[str, Tensor]:
        """The tags [tokens] of the layers before the one at index `upto`."""
        if self._options.language is not None and LANGUAGE not in given:
            given = {**given, LANGUAGE: torch.full_like(tokens.word, self._options.language)}
        return self._stack.knowledge(tokens, given, self._options.backend, upto)

    def decode(self, tokens: Tokens, given: Knowledge) -> StackOutput:
        """Run every layer. A tag in `given` stands in place of the predicted one, unless it is -1."""
        stack = self._stack
        if not len(tokens):
            return StackOutput(dict.fromkeys(stack.labels, tokens.word), tokens.rows.lengths.float(), None)
        tags = self.earlier_tags(tokens, given)
        last = stack.names[-1]
        chain = self._chain(last, tokens, tags)
        if chain is None:
            best, scores, revised = stack.last(tokens, stack.input_of(last, tags), self._options.backend)
            tags.update(revised)
        else:
            best, scores = backends.decode(chain, self._options.backend)
        return StackOutput(tags | {last: best}, scores, chain)

    def _chain(self, name: str, tokens: Tokens, tags: Knowledge) -> Chain | None:
        """The chain of the layer `name`, given the `tags` of the layers before it. None if its model is no chain."""
        layer = dict(self._stack)[name]
        chain = layer.chain(tokens, self._stack.input_of(name, tags))
        if chain is not None and self._custom_units is not None and layer is self._stack.last:
            chain = chain._replace(emissions=self._custom_units(tokens, chain.emissions))
        return chain

    def checked_ids(self, tokens: Tokens, name: str, ids: Tensor) -> Tensor:
        """[tokens]: a layer's padded ids, checked."""
        states = len(self._stack.check_given(name))
        shape = [len(tokens.rows), len(tokens.rows.active)]
        if not isinstance(ids, Tensor) or list(ids.shape) != shape or ids.is_floating_point():
            raise InputError(f"the knowledge '{name}' must be a tensor of ids with the mask's shape, {shape}")
        flat = tokens.rows.unpad(ids.to(tokens.word.device, torch.int64))
        if ((flat < -1) | (flat >= states)).any():
            raise InputError(f"the ids of '{name}' must be from -1 to {states - 1}")
        return flat

    def potentials(self, tokens: Tokens, mask: Tensor, given: Knowledge, layer: str | None) -> dict[str, Tensor]:
        """What `Tagger.potentials` gives. `mask` is [batch, time]."""
        names = self._stack.names
        name = names[-1] if layer is None else layer
        if name not in names:
            raise InputError(f"this model has no layer {name!r}; it has {', '.join(names)}")
        if not dict(self._stack)[name].is_chain():
            raise InputError(
                f"the layer {name!r} has no potentials: its model must be hmm, transfer, baum_welch or crf"
            )
        rows = tokens.rows
        if not len(tokens):  # a layer needs a token to work on, so take the shapes of any word's scores
            tokens = self._tokenizer(["a"])
            given = {earlier: torch.zeros_like(tokens.word) for earlier in given}
        chain = self._chain(name, tokens, self.earlier_tags(tokens, given, names.index(name)))
        assert chain is not None
        potentials = {
            "emissions": rows.pad(chain.emissions[: rows.size], 0),
            "transitions": (chain.transitions[0] if chain.context is None else chain.transitions).clone(),
            "mask": mask,
            "start": chain.start.clone(),
            "end": chain.end.clone(),
        }
        if chain.context is not None:
            potentials["context"] = rows.pad(chain.context[: rows.size], 0)
        return potentials

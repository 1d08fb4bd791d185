"""Text, through layers of models, to records."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from torch_hmm.chain import backends
from torch_hmm.chain.best_paths import best_paths
from torch_hmm.chain.problem import FORBIDDEN, Chain
from torch_hmm.core import settings
from torch_hmm.core.devices import resolve_device
from torch_hmm.core.errors import InputError
from torch_hmm.core.lazy import cached_property
from torch_hmm.models.base import Knowledge
from torch_hmm.models.confidence import Confidence
from torch_hmm.models.labels import as_spans
from torch_hmm.recipes.fields import RecipeFields
from torch_hmm.recipes.own_units import OwnUnits
from torch_hmm.records.json_text import HostSpans, parse_records
from torch_hmm.records.writer import Labelling, RecordWriter
from torch_hmm.tagger import model_file
from torch_hmm.tagger.batch import (
    LONGEST_LINE,
    TOO_LONG,
    Batch,
    Line,
    Output,
    as_lines,
    chunk_lines,
    pieces_of,
    without_long_lines,
)
from torch_hmm.tagger.request import Asked, GivenSpans, Request
from torch_hmm.tagger.stack import Stack
from torch_hmm.text.hashing import KeyTable
from torch_hmm.text.lines import Joined
from torch_hmm.text.tokens import TextSettings, Tokenizer, Tokens

_MOST_CHARACTERS_TIMES_PATHS = 2_000_000


class _Decoded(NamedTuple):
    tags: dict[str, Tensor]  # by layer: [tokens]
    scores: Tensor  # [lines]
    chain: Chain | None  # the last layer's


class Tagger(nn.Module):
    """Get one from `torch_hmm.load` or `torch_hmm.train`."""

    def __init__(self, tokenizer: Tokenizer, stack: Stack, recipes: bool) -> None:
        super().__init__()
        # These three names are the keys of the state dict, and so of every model file.
        self._tokenizer = tokenizer
        self._stack = stack
        self._vocabulary = KeyTable()
        self._recipes = recipes
        self.backend = "auto"
        self._units: dict[str, tuple[str, ...]] = {}
        self._own_units: OwnUnits | None = None

    @property
    def tokenizer(self) -> Tokenizer:
        return self._tokenizer

    @property
    def stack(self) -> Stack:
        return self._stack

    @property
    def vocabulary(self) -> KeyTable:
        """The training words, by which an evaluation tells known from unknown."""
        return self._vocabulary

    @property
    def device(self) -> torch.device:
        return self._tokenizer.characters.kinds.device

    @property
    def labels(self) -> dict[str, list[str]]:
        """For each layer, the name of each tag id."""
        return {name: list(labels.states) for name, labels in self._stack.labels.items()}

    def encode(self, lines: Iterable[str]) -> Batch:
        """The lines' tokens, on this tagger's device."""
        listed = as_lines(lines)
        return Batch(listed, self._tokenizer(without_long_lines(listed)))

    @torch.no_grad()
    def forward(self, batch: Batch, knowledge: Mapping[str, Tensor] | None = None) -> Output:
        """Each layer's tags. `knowledge` gives earlier layers' tag ids [batch, time]; a -1 is predicted."""
        if not isinstance(batch, Batch):
            raise InputError(f"a tagger is called on the result of encode(), not on a {type(batch).__name__}")
        tokens = (batch if batch.device == self.device else batch.to(self.device, non_blocking=True)).tokens
        given = {name: self._given_ids(tokens, name, ids) for name, ids in (knowledge or {}).items()}
        tags, scores, _ = self._decode(tokens, given)
        return Output({name: tokens.rows.pad(values, -1) for name, values in tags.items()}, scores)

    def tag(
        self,
        lines: Iterable[str] | Batch,
        *,
        knowledge: GivenSpans | None = None,
        confidence: bool = False,
        nbest: int = 0,
    ) -> list[dict[str, Any]]:
        """One record for each line.

        Args:
            knowledge: for an earlier layer, each line's `(start, end, label)` spans from another tagger.
            confidence: add the probability of each line's labelling, and of each span.
            nbest: add this many of the best labellings.
        """
        texts, asked = lines.lines if isinstance(lines, Batch) else as_lines(lines), Asked(confidence, nbest)
        given = {name: as_spans(rows, texts, name) for name, rows in (knowledge or {}).items()}
        request, records = Request(without_long_lines(texts), given), []
        if isinstance(lines, Batch):
            records = parse_records(self._json_lines(request, asked, lines.to(self.device).tokens))
        elif len(texts) == 1 and not asked.needs_chain:
            with torch.inference_mode():
                tokens = self._tokenizer(request.lines)
                (best,) = self._labellings(tokens, self._stack.encode_given(tokens, given), asked)
            records = [self._writer.one(texts[0], best)]
        else:
            for at in pieces_of(request.lines, chunk_lines(self.device)):
                records += parse_records(self._json_lines(request.part(at), asked))
        for record, text in zip(records, texts, strict=True):
            record["text"] = text
            if len(text) > LONGEST_LINE:
                record["error"] = TOO_LONG
        for record, item in zip(records, lines.items if isinstance(lines, Batch) else (), strict=False):
            if isinstance(item, Line) and item.error:
                record.update(error=item.error, file=item.file, row=item.row)
        return records

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one safetensors file, which `torch_hmm.load` opens."""
        description = {"text": dataclasses.asdict(self._tokenizer.settings), "recipes": self._recipes}
        model_file.write(Path(path), description | self._stack.describe(), self.state_dict())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_writer"}  # it is all caches

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "Tagger":
        """Follows a change of device, but not of type: counts would overflow in a parent's `half()`."""

        def moved(tensor: Tensor) -> Tensor:
            changed = fn(tensor)
            return changed if changed.dtype == tensor.dtype else tensor.to(changed.device)

        vars(self).pop("_writer", None)  # it holds tables on the device
        return super()._apply(moved, recurse)

    @cached_property
    def _writer(self) -> RecordWriter:
        names = self._stack.last.labels.names
        fields = RecipeFields(names, self._tokenizer, self._units) if self._recipes else None
        return RecordWriter(self._tokenizer, names, fields)

    def _given_ids(self, tokens: Tokens, name: str, ids: Tensor) -> Tensor:
        size, shape = len(self._stack.check_given(name)), [len(tokens.rows), len(tokens.rows.active)]
        if not isinstance(ids, Tensor) or list(ids.shape) != shape or ids.is_floating_point():
            raise InputError(f"the knowledge '{name}' must be a tensor of ids with the mask's shape, {shape}")
        flat = tokens.rows.unpad(ids.to(self.device, torch.int64))
        if ((flat < -1) | (flat >= size)).any():
            raise InputError(f"the ids of '{name}' must be from -1 to {size - 1}")
        return flat

    def _decode(self, tokens: Tokens, given: Knowledge) -> _Decoded:
        stack = self._stack
        if not len(tokens):
            return _Decoded(dict.fromkeys(stack.labels, tokens.word), tokens.rows.lengths.float(), None)
        tags = stack.knowledge(tokens, given, self.backend)
        knowledge = stack.input_of(stack.names[-1], tags)
        chain = stack.last.chain(tokens, knowledge)
        if chain is None:
            best, scores, revised = stack.last(tokens, knowledge, self.backend)
            tags.update(revised)
        else:
            if self._own_units is not None:
                chain = chain._replace(emissions=self._own_units(tokens, chain.emissions))
            best, scores = backends.decode(chain, self.backend)
        return _Decoded(tags | {stack.names[-1]: best}, scores, chain)

    def _check(self, asked: Asked) -> None:
        if asked.needs_chain and not self._stack.last.is_chain():
            raise InputError("confidence and nbest need a model whose last layer is hmm, transfer, baum_welch or crf")

    def _labellings(self, tokens: Tokens, given: Knowledge, asked: Asked) -> list[Labelling]:
        """The best labelling, then the n best. Only these leave the device."""
        self._check(asked)
        tags, scores, chain = self._decode(tokens, given)
        labels, fields = self._stack.last.labels, self._writer.fields
        odds = Confidence(chain) if chain is not None and asked.needs_chain else None

        def labelling(path: Tensor, exists: Tensor | None, of_spans: bool) -> Labelling:
            spans = labels.spans(tokens, path)
            prepared = list(map(_to_host, fields.prepare(tokens, spans))) if fields else []
            host = HostSpans(*_to_host(torch.stack(spans[:4])))
            if exists is None:
                return Labelling(host, prepared)
            by_line = torch.where(exists, odds.of_lines(path) if odds else 1.0, -1.0)
            by_span = odds.of_spans(path, spans, labels) if odds and of_spans else spans.label
            return Labelling(host, prepared, _to_host(by_line), _to_host(by_span) if of_spans else None)

        best, exists = tags[self._stack.names[-1]], scores > FORBIDDEN
        found = [labelling(best, exists if asked.confidence else None, True)]
        if asked.nbest and chain is None:
            found.append(labelling(best, exists, False))
        elif asked.nbest and chain is not None:
            paths, scores = best_paths(chain, asked.nbest)
            found += [labelling(path, score > FORBIDDEN, False) for path, score in zip(paths.T, scores.T, strict=True)]
        return found

    def _json_lines(self, request: Request, asked: Asked, tokens: Tokens | None = None) -> bytes | memoryview:
        """The records of one chunk, as JSON Lines. A chunk that does not fit in memory is halved."""
        lines = Joined.of(request.lines)
        if len(lines) <= 1 or len(lines.text) * asked.nbest <= _MOST_CHARACTERS_TIMES_PATHS:
            try:
                with torch.inference_mode():
                    if tokens is None:
                        tokens = self._tokenizer(request.readable() if request.refused else lines)
                    best, *others = self._labellings(tokens, self._stack.encode_given(tokens, request.given), asked)
                return self._writer.write(lines, best, others, request.extras, asked.span_objects)
            except torch.OutOfMemoryError:
                if len(lines) <= 1:
                    raise
        del tokens  # here, outside the handler, the failed attempt's tensors are free
        middle = len(lines) // 2
        return b"".join(self._json_lines(request.part(at), asked) for at in (slice(middle), slice(middle, None)))


def _to_host(tensor: Tensor) -> np.ndarray:
    if tensor.is_cuda:
        return torch.empty(tensor.shape, dtype=tensor.dtype, device="cpu", pin_memory=True).copy_(tensor).numpy()
    return tensor.cpu().numpy()


def load(
    model: str | os.PathLike[str] = "en",
    device: str | torch.device = "auto",
    *,
    backend: str = "auto",
    units: Mapping[str, Sequence[str]] | None = None,
) -> Tagger:
    """Open a shipped model by its name, or a model file.

    Args:
        device: "auto" is CUDA where there is a GPU, and else the CPU.
        backend: what decodes: "auto", "torch", "numba" or "triton".
        units: more spellings, as in `{"tablespoon": ["EL"]}`.
    """
    target, path = resolve_device(device), model_file.locate(model)
    if backend != "auto":
        backends.check_name(backend)
        backends.named(backend)
    description, state = model_file.read(path)
    try:
        tagger = Tagger(Tokenizer(settings.read(TextSettings, description["text"])), Stack(), description["recipes"])
        tagger.stack.extend(description)
        tagger.load_state_dict(state)
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} cannot be opened: {error}") from None
    tagger.backend = backend
    if units:
        tagger._units = settings.word_lists(units)
        tagger._own_units = OwnUnits(tagger._units, tagger.tokenizer, tagger.stack.last.labels)
    return tagger.to(target)

"""Text, through layers of models, to columns."""

import dataclasses
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor, nn

from torch_hmm.chain import backends
from torch_hmm.columns.python import python_records
from torch_hmm.core import model_files
from torch_hmm.core.errors import InputError
from torch_hmm.core.lazy import cached_property
from torch_hmm.models.base import Knowledge
from torch_hmm.models.language_id import OTHER
from torch_hmm.recipes.resources import Resources
from torch_hmm.recipes.span_text import SpanText
from torch_hmm.tagger import inputs
from torch_hmm.tagger.batch import Batch, Output
from torch_hmm.tagger.decoder import Decoder
from torch_hmm.tagger.faults import with_faults_as_errors
from torch_hmm.tagger.labelling import Decoding, GivenSpans, Labelling, Lines
from torch_hmm.tagger.options import Options
from torch_hmm.tagger.repeats import RecordCache
from torch_hmm.tagger.selection import TRAILING, Selection, field_names, select, with_trailing
from torch_hmm.tagger.stack import LANGUAGE, Stack
from torch_hmm.text.hashing import KeyTable
from torch_hmm.text.tokens import Tokenizer, Tokens

_MAX_BYTES_TIMES_PATHS = 2_000_000  # bounds the memory of `nbest`, and keeps its column far below Arrow's 2 GiB
_CACHES = ("resources", "_selections")


class Tagger(nn.Module):
    """A model that tags lines of text. Get one from `torch_hmm.load` or `torch_hmm.train`.

    The members that docs/python.md lists are public. The others are for the rest of this package.
    """

    def __init__(self, tokenizer: Tokenizer, stack: Stack, recipes: bool, options: Options | None = None) -> None:
        super().__init__()
        # These three names are the keys of the state dict, and so of every model file.
        self._tokenizer = tokenizer
        self._stack = stack
        self._vocabulary = KeyTable()
        self.is_for_recipes = recipes
        self.options = options or Options()
        self.decoder = Decoder(tokenizer, stack, self.options)

    def with_options(self, options: Options) -> "Tagger":
        """A tagger with the same tables and these options."""
        tagger = Tagger(self._tokenizer, self._stack, self.is_for_recipes, options)
        tagger._vocabulary = self._vocabulary
        return tagger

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
        """The lines' tokens, on this tagger's device, to call the tagger on."""
        strings = inputs.as_strings(lines)
        with self.host_kernels():
            return Batch(strings, self._tokenizer(inputs.without_long_lines(strings)))

    @torch.no_grad()
    def forward(self, batch: Batch, knowledge: Mapping[str, Tensor] | None = None) -> Output:
        """Decode a batch, and leave the results on the device.

        Args:
            batch: from `encode` or from `Collate`.
            knowledge: for an earlier layer, its tag ids [batch, time]. A -1 is predicted.

        Returns:
            `tags`, for each layer [batch, time] with -1 under the mask, and `scores` [batch].

        Example:
            >>> tagger = torch_hmm.load("en", "cpu")
            >>> tags, scores = tagger(tagger.encode(["2 cups flour", "salt"]))
            >>> tags["spans"].shape
            torch.Size([2, 3])
        """
        tokens, given = self._on_device(batch, knowledge)
        with self.host_kernels():
            tags, scores, _ = self.decoder.decode(tokens, given)
        return Output({name: tokens.rows.pad(values, -1) for name, values in tags.items()}, scores)

    @torch.no_grad()
    def potentials(
        self, batch: Batch, layer: str | None = None, knowledge: Mapping[str, Tensor] | None = None
    ) -> dict[str, Tensor]:
        """A layer's scores for a batch, as keyword arguments for `viterbi`, `marginals` and the engine's others.

        Args:
            batch, knowledge: as for calling the tagger. The earlier layers are decoded first.
            layer: a key of `labels`, by default the last. Its model must be one first-order chain.

        Returns:
            `emissions`, `transitions`, `mask`, `start` and `end`, and `context` if tags gather the transitions.
            They are copies, so they may be changed.

        Example:
            >>> tagger = torch_hmm.load("en", "cpu")
            >>> tags, _ = torch_hmm.viterbi(**tagger.potentials(tagger.encode(["2 cups flour"])))
            >>> [tagger.labels["spans"][tag] for tag in tags[0]]
            ['B-QTY', 'B-UNIT', 'B-NAME']
        """
        tokens, given = self._on_device(batch, knowledge)
        with self.host_kernels():
            return self.decoder.potentials(tokens, batch.mask.to(self.device), given, layer)

    def tag(
        self,
        lines: Iterable[str] | Batch,
        *,
        fields: Sequence[str] | None = None,
        knowledge: GivenSpans | None = None,
        confidence: bool = False,
        nbest: int = 0,
    ) -> list[dict[str, Any]]:
        """Tag lines, and give one record for each.

        Args:
            lines: strings, or a batch.
            fields: the record's fields, in order. "default" and "all" stand for groups of them.
            knowledge: for an earlier layer, each line's `(start, end, label)` spans from another tagger.
            confidence: add the probability of each line's labelling, and of each span.
            nbest: add this many of the best labellings.

        Example:
            >>> torch_hmm.load("en").tag(["2 cups flour, sifted"], fields=["name", "quantity", "unit"])
            [{'name': 'flour', 'quantity': 2, 'unit': 'cup'}]
        """
        selection = self.select(fields, confidence, nbest)
        source = lines if isinstance(lines, Batch) else inputs.as_strings(lines)
        return python_records(self._tagged(source, selection, knowledge, for_arrow=False))

    def tag_table(
        self,
        lines: Any,
        *,
        fields: Sequence[str] | None = None,
        knowledge: GivenSpans | None = None,
        confidence: bool = False,
        nbest: int = 0,
    ) -> pa.Table:
        """Tag lines, and give their records as an Arrow table with the columns of the Parquet output.

        Args:
            lines: what `tag` takes, or an Arrow, pandas or polars column. A cell that holds a list gives one
                record for each of its lines. A null or an empty list gives one blank record.
            fields, knowledge, confidence, nbest: as for `tag`.

        Example:
            >>> table = torch_hmm.load("en").tag_table([["salt", "2 figs"], ["1 egg"]], fields=["item", "name"])
            >>> table["name"].to_pylist(), table["item"].to_pylist()
            (['salt', 'figs', 'egg'], [1, 2, 1])
        """
        selection = self.select(fields, confidence, nbest)
        source, items = (lines, None) if isinstance(lines, Batch) else inputs.lines_of_cells(lines)
        schema = pa.schema([*selection.schema, *TRAILING])
        chunks = self._tagged(source, selection, knowledge, for_arrow=True, items=items)
        return pa.Table.from_batches([chunk.cast(schema) for chunk in chunks], schema)

    def finetune(self, corrections: Any, *, encoding: str | None = None) -> "Tagger":
        """A new tagger that has learned these lines and kept the rest. A line that it cannot learn gets a warning.

        Args:
            corrections: one or more labelled files, or examples with `text` and `spans`.
            encoding: that of the files, if it is not to be detected.

        Example:
            >>> correction = {"text": "2 parts gin", "spans": [(0, 1, "QTY"), (2, 7, "UNIT"), (8, 11, "NAME")]}
            >>> torch_hmm.load("en").finetune([correction]).tag(["3 parts vodka"])[0]["name"]
            'vodka'
        """
        from torch_hmm.finetuning.api import finetune

        return finetune(self, corrections, encoding)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one safetensors file, which `torch_hmm.load` opens."""
        description = {"text": dataclasses.asdict(self._tokenizer.settings), "recipes": self.is_for_recipes}
        model_files.write(Path(path), description | self._stack.describe(), self.state_dict())

    @torch.inference_mode()
    def count_languages(self, lines: Sequence[str]) -> Counter[str | None]:
        """How many of the lines have each value of the field `language`, without the work of tagging them."""
        tokens = self.encode(lines).tokens
        first = tokens.rows.first[tokens.rows.lengths > 0]
        codes = [None if code == OTHER else code for code in self._stack.languages]
        is_last = self._stack.names[-1] == LANGUAGE
        tags = (
            self.decoder.decode(tokens, {}).tags if is_last or not len(first) else self.decoder.earlier_tags(tokens, {})
        )
        found = tags[LANGUAGE][first].tolist()
        return Counter([codes[language] for language in found] + [None] * (len(lines) - len(found)))

    def host_kernels(self) -> AbstractContextManager[None]:
        return backends.host_kernels(self.options.backend)

    def select(self, fields: Sequence[str] | None = None, confidence: bool = False, nbest: int = 0) -> Selection:
        """The fields that these arguments of `tag` ask for, checked against what this model can give."""
        key = (field_names(fields), bool(confidence), repr(nbest))
        if key not in self._selections:
            self._selections[key] = select(
                key[0],
                confidence,
                nbest,
                for_recipes=self.is_for_recipes,
                is_chain=self._stack.last.is_chain(),
                tells_languages=bool(self._stack.languages),
            )
        return self._selections[key]

    def columns(self, lines: Lines, selection: Selection, tokens: Tokens | None = None) -> Iterator[pa.RecordBatch]:
        """The fields of a chunk's lines, in order. A chunk that is too large for memory comes in halves."""
        is_too_large = len(lines) > 1 and lines.text.nbytes * selection.paths > _MAX_BYTES_TIMES_PATHS
        if not is_too_large:
            try:
                with self.host_kernels():
                    records = self._columns(lines, selection, tokens)
            except torch.OutOfMemoryError:
                if len(lines) <= 1:
                    raise
            else:
                yield records
                return
        del tokens  # here, outside the handler, the failed attempt's tensors are free
        middle = len(lines) // 2
        yield from self.columns(lines.part(0, middle), selection)
        yield from self.columns(lines.part(middle, len(lines)), selection)

    @torch.inference_mode()
    def _columns(self, lines: Lines, selection: Selection, tokens: Tokens | None) -> pa.RecordBatch:
        readable = lines.readable()
        text = SpanText(readable, self._tokenizer)
        if tokens is None:
            tokens = self._tokenizer(text.joined)
        tags, scores, chain = self.decoder.decode(tokens, self._stack.encode_given(tokens, lines.given))
        if self.options.foreign_check is not None:
            self.options.foreign_check(readable, tokens, self._vocabulary)
        language = tags[LANGUAGE] if self.resources.languages else None
        decoding = Decoding(
            lines, text, tokens, self._stack.last.labels, chain, self.resources, self.options.backend, language
        )
        return selection.columns(Labelling(decoding, tags[self._stack.names[-1]], scores))

    def _tagged(
        self,
        source: list[str] | pa.Array | Batch,
        selection: Selection,
        knowledge: GivenSpans | None,
        for_arrow: bool,
        items: np.ndarray | None = None,
    ) -> Iterator[pa.RecordBatch]:
        """The records of all that a user gave, a chunk at a time."""
        tokens = source.to(self.device).tokens if isinstance(source, Batch) else None
        # One for each call, since the weights may change between two.
        cache = RecordCache(partial(self.columns, selection=selection), selection, inputs.chunk_lines(self.device))

        def columns(lines: Lines) -> Iterable[pa.RecordBatch]:
            # A batch has its tokens already, unless some of its lines were refused or split off since.
            if tokens is not None and len(lines) == len(source) and not lines.errors:
                return self.columns(lines, selection, tokens)
            return cache(lines)

        for lines, positions in inputs.chunks(source, knowledge or {}, cache.window, for_arrow, items):
            done = 0
            for part, records in with_faults_as_errors(columns, lines):
                if part.errors or for_arrow:
                    records = with_trailing(
                        records, part.errors, *(each[done : done + len(part)] for each in positions)
                    )
                yield records
                done += len(part)

    def _on_device(self, batch: Batch, knowledge: Mapping[str, Tensor] | None) -> tuple[Tokens, Knowledge]:
        """A batch's tokens and its given tags [tokens], checked and on this tagger's device."""
        if not isinstance(batch, Batch):
            raise InputError(f"a tagger is called on the result of encode(), not on a {type(batch).__name__}")
        if batch.device != self.device:
            # Work on a GPU is queued behind the copy, but work on a CPU would start before the copy ends.
            batch = batch.to(self.device, non_blocking=self.device.type == "cuda")
        tokens = batch.tokens
        return tokens, {name: self.decoder.checked_ids(tokens, name, ids) for name, ids in (knowledge or {}).items()}

    @cached_property
    def resources(self) -> Resources:
        return Resources(self._tokenizer, self._stack.languages, self.options.custom)

    @cached_property
    def _selections(self) -> dict[tuple[Any, ...], Selection]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHES}

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "Tagger":
        """Follow a change of device, but not of type: counts would overflow in a parent's `half()`."""

        def moved(tensor: Tensor) -> Tensor:
            changed = fn(tensor)
            return changed if changed.dtype == tensor.dtype else tensor.to(changed.device)

        return super()._apply(moved, recurse)

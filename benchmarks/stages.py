"""Where one core's time goes in `tag -m en`, beside the floor of only reading and writing the same bytes."""

import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch

import torch_hmm
from torch_hmm.chain import backends
from torch_hmm.formats.readers.base import ReadOptions
from torch_hmm.formats.reading import read_chunks
from torch_hmm.jobs import run as command
from torch_hmm.recipes.span_text import HostSpans
from torch_hmm.tagger.labelling import Labelling


def run(corpus: Path) -> list[tuple[str, str]]:
    seconds, output = Counter[str](), corpus.with_name("stages.jsonl")

    @contextmanager
    def stage(name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        seconds[name] += time.perf_counter() - began

    command._keep_freed_memory()
    tagger = torch_hmm.load("en", "cpu", backend="numba")
    tagger.tag(["1 egg"])
    layer, writer, chunks = tagger.stack.last, tagger._writer, read_chunks([corpus], ReadOptions())
    with command._one_core_a_chunk(), torch.inference_mode(), open(output, "wb", 0) as file:
        while True:
            with stage("read and decode"):
                chunk = next(chunks, None)
            if chunk is None:
                break
            with stage("clean and tokenize"):
                tokens = tagger.tokenizer(chunk.lines.cells)
            with stage("features and scores"):
                chain = layer.chain(tokens, {})
            with stage("Viterbi"):
                tags, _ = backends.decode(chain, "numba")
            with stage("spans and names"):
                spans = layer.labels.spans(tokens, tags)
                prepared = [tensor.numpy() for tensor in writer.fields.prepare(tokens, spans)]
            with stage("amounts and JSON"):
                data = writer.write(
                    chunk.lines.cells, Labelling(HostSpans(*(each.numpy() for each in spans[:4])), prepared)
                )
            with stage("write"):
                file.write(data)
                os.fsync(file.fileno())
    seconds["all stages"] = seconds.total()
    written = output.read_bytes()
    output.unlink()
    with stage("floor: read and write the same bytes"), open(output, "wb", 0) as file:
        corpus.read_bytes()
        file.write(written)
        os.fsync(file.fileno())
    output.unlink()
    return [(name, f"{value:.2f}") for name, value in seconds.items()]

"""The files under [data.languages], as lines that are labelled with their language."""

from collections.abc import Iterator
from dataclasses import replace

from torch_hmm.columns import arrays
from torch_hmm.core.errors import InputError
from torch_hmm.formats.reading import read_chunks
from torch_hmm.formats.sources import check_exist
from torch_hmm.recipes.fragments import read_options
from torch_hmm.recipes.languages import known_words
from torch_hmm.tagger.stack import LANGUAGE
from torch_hmm.training.config import Language
from torch_hmm.training.labelled.example import Example


def in_language(example: Example, code: str) -> Example:
    """The example with a layer `language`, in which one span labelled `code` covers the line."""
    spans = [(0, len(example.text), code)] if example.text else []
    return replace(example, layers=example.layers | {LANGUAGE: spans})


def plain_lines(code: str, language: Language) -> Iterator[Example]:
    """Yield examples that teach only language identification: the unlabelled lines, and the listed words."""
    check_exist(language.unlabelled)
    unseen = set(language.set_aside)
    for chunk in read_chunks(language.unlabelled, read_options(keep=("source",) if language.set_aside else ())):
        lines = chunk.text.to_pylist()
        if language.set_aside:
            sources = arrays.take(chunk.row_cells[0], chunk.origin).to_pylist()
            unseen.difference_update(sources)
            lines = [line for line, source in zip(lines, sources, strict=True) if source not in language.set_aside]
        yield from (in_language(Example(line, {}), code) for line in lines)
    if unseen:
        raise InputError(f"'data.languages.{code}.set_aside' names {min(unseen)!r}, which is the source of no line")
    for words in known_words(code).values():
        yield from (in_language(Example(word, {}), code) for word in words)

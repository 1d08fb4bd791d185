"""CoNLL columns: a token and its labels on each line, and a blank line after each sentence."""

import warnings
from collections.abc import Iterator

from torch_hmm.core.errors import InputError
from torch_hmm.formats.sources import Source, name_of
from torch_hmm.formats.token_rows import read_sentences
from torch_hmm.models.labels import plain_label
from torch_hmm.training.errors import error_prefix
from torch_hmm.training.labelled import tags
from torch_hmm.training.labelled.example import Example, Wanted, data_lines, errors_at_line, from_words

_USUAL_COLUMNS = {2: ("word", "spans"), 3: ("word", "pos", "spans"), 4: ("word", "pos", "chunk", "spans")}


def _check(cells: list[str], columns: tuple[str, ...]) -> None:
    if "word" not in columns:
        raise InputError(f"name its {len(cells)} column(s) under [data] 'columns', one of them 'word'")
    if len(cells) != len(columns) or not all(cells):
        filled = [cell for cell in cells if cell]
        raise InputError(f"expected {len(columns)} columns ({', '.join(columns)}), found {len(filled)}")


def _span_tags(source: Source, column: list[list[str]], wanted: Wanted) -> tuple[list[list[str]], bool]:
    """The tags of a layer whose spans may have several tokens, and whether the file marks where those start."""
    spelling = tags.respelled({tag for sentence in column for tag in sentence})
    if spelling is not None:
        return [[spelling.get(tag, tag) for tag in sentence] for sentence in column], True
    reading = wanted.plain_labels
    if reading is None and tags.repeats(column):  # otherwise both readings give the same spans
        with error_prefix(name_of(source)):
            reading = tags.decide(column)
        meaning = "neighbours with one label are one span" if reading == "runs" else "each token is a span"
        warnings.warn(f"{name_of(source)} has no B- or I-, so {meaning}; 'plain_labels' overrides that", stacklevel=2)
    return [tags.as_runs(sentence) for sentence in column] if reading == "runs" else column, False


def read(source: Source, wanted: Wanted) -> Iterator[tuple[int, Example]]:
    """Yield each sentence as an example, with the number of its first line. Each column but `word` is a layer."""
    layout, found = read_sentences(data_lines(source, wanted.encoding), name_of(source))
    sentences = list(found)
    if not sentences:
        return
    _, first_row = sentences[0].rows[0]
    columns = wanted.columns or layout.columns or _USUAL_COLUMNS.get(len(first_row), ())
    for sentence in sentences:
        for number, cells in sentence.rows:
            with errors_at_line(source, number):
                _check(cells, columns)

    table = {}  # by layer, then by sentence
    has_plain_labels = False
    for index, name in enumerate(columns):
        if name != "word":
            table[name] = [[plain_label(cells[index]) for _, cells in sentence.rows] for sentence in sentences]
            if name in wanted.span_layers and name in wanted.layers:
                table[name], has_prefixes = _span_tags(source, table[name], wanted)
                has_plain_labels |= not has_prefixes
    word_column = columns.index("word")
    for index, sentence in enumerate(sentences):
        words = [cells[word_column] for _, cells in sentence.rows]
        text, offsets = from_words(words, sentence.text, wanted.pretokenized)
        layers = {name: tags.spans_of(offsets, column[index]) for name, column in table.items()}
        yield sentence.number, Example(text, layers, tokens=offsets, has_plain_labels=has_plain_labels)

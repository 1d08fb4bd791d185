"""Notes on lines that are probably not what the user meant to tag."""

import re
import warnings

import numpy as np

from torch_hmm.columns import arrays
from torch_hmm.columns.python import python_values
from torch_hmm.formats.readers.base import ReadOptions
from torch_hmm.formats.readers.chunk import Chunk
from torch_hmm.formats.readers.splitting import note_if_joined

_SAMPLE_LINES = 60
_LAST_BYTES = np.isin(np.arange(256), list(b"]})"))
_FIRST_BYTES = np.isin(np.arange(256), list(b"[{(cla"))
_STRUCTURE = re.compile(r"""[\[{].*[,:"'].*[\]}]|(?:c|list|array)\(.*\)|\(["'].*,.*\)""", re.DOTALL)
_LINK = re.compile(r"\[[^\]]*\][ (]")  # Markdown, or a box to tick


def _note_structures(chunk: Chunk) -> None:
    data, offsets = arrays.bytes_of(chunk.text)
    if not len(data):
        return
    is_bracketed = (
        _FIRST_BYTES[data.take(offsets[:-1], mode="clip")] & _LAST_BYTES[data.take(offsets[1:] - 1, mode="clip")]
    )
    indices = is_bracketed.nonzero()[0]
    for index, line in zip(indices.tolist(), python_values(arrays.take(chunk.text, indices)), strict=True):
        if index not in chunk.errors and _STRUCTURE.fullmatch(line) and not _LINK.match(line):
            note = "some lines look like lists or objects, but are tagged as text; they start with a bracket or `c(`"
            warnings.warn(note, stacklevel=2)
            return


def note_misreads(chunk: Chunk, options: ReadOptions) -> None:
    """Warns if lines look like unparsed lists, or like whole recipes that need `--split`."""
    _note_structures(chunk)
    if not options.split:
        is_alone = (chunk.items == 1) & np.append(chunk.items[1:] == 1, True)[: len(chunk)]
        is_alone[list(chunk.errors)] = False
        if 2 * np.count_nonzero(is_alone) > np.count_nonzero(chunk.items == 1):
            note_if_joined(python_values(arrays.take(chunk.text, is_alone.nonzero()[0][:_SAMPLE_LINES])), options.foods)

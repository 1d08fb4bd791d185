"""Write the lines that a model is least sure of, as a table to correct in a spreadsheet."""

import argparse
import shlex
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from torch_hmm.cli.common import add_device, add_encoding, at_least, names, say
from torch_hmm.cli.train import check_can_write
from torch_hmm.core.errors import InputError
from torch_hmm.formats import readers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="anything that `tag` reads (default: standard input)")
    add("-m", "--model", help="en, ar, auto, en-hmm, ar-hmm or a file (default: en, or auto with --language)")
    add("--language", metavar="CODE", help="of every line, such as de, where auto would tell each line's own")
    add("-n", "--lines", type=at_least(1), default=100, metavar="N", help="how many to write (default: 100)")
    add("-o", "--output", metavar="OUT", help="a new .csv or .tsv file (default: CSV on standard output)")
    add("--input-format", choices=readers.FORMATS, help="(default: by extension)")
    add("--column", metavar="NAME", help="the column, key or path that holds the text")
    add("--split", metavar="SEP", help="what joins a recipe's lines in one cell, such as ';'")
    add("--amount-columns", type=names, default=[], metavar="NAMES", help="columns to put before each line")
    add_encoding(parser)
    add_device(parser)


def _format(output: str | None) -> str:
    """The name of the output's format, after checking that the output can be written."""
    if output is None:
        return "csv"
    path = Path(output)
    if path.suffix.lower() not in (".csv", ".tsv"):
        raise InputError(f"cannot write {output}: a table to correct is .csv or .tsv")
    check_can_write(output)
    if path.exists():
        raise InputError(f"{output} exists, and may hold your corrections: remove it, or choose another name")
    return path.suffix.lower()[1:]


def run(options: argparse.Namespace) -> int:
    """Tag the input, and write the least confident lines as a CSV or TSV table."""
    import pyarrow as pa
    from tqdm import tqdm

    from torch_hmm.finetuning.review import least_confident, review_table
    from torch_hmm.formats.reading import read_chunks
    from torch_hmm.formats.sources import STDIN, check_exist
    from torch_hmm.formats.writers.base import Layout, format_named
    from torch_hmm.recipes.fragments import read_options
    from torch_hmm.tagger.labelling import Lines
    from torch_hmm.tagger.loading import load

    output_format = format_named(_format(options.output))
    sources = options.files or [STDIN]
    check_exist(sources, folders_too=True)
    model = options.model or ("en" if options.language is None else "auto")
    tagger = load(model, options.device, language=options.language)
    reading = read_options(
        options.column,
        encoding=options.encoding,
        format=options.input_format,
        split=options.split,
        amount_columns=tuple(options.amount_columns),
    )

    refused = 0
    with tqdm(unit=" lines", unit_scale=True, delay=0.2, leave=False, disable=None) as bar:

        def readable_lines() -> Iterator[pa.Array]:
            nonlocal refused
            for chunk in read_chunks(sources, reading):
                refused += len(chunk.errors)
                bar.update(len(chunk))
                yield Lines(chunk.text, chunk.errors).readable()

        lines = least_confident(tagger, readable_lines(), options.lines)

    table = review_table(tagger, lines)
    writer = output_format(Layout(table.schema, kept=(), default=()), to_file=options.output is not None)
    with warnings.catch_warnings(action="ignore"):  # about the ' before a formula, which training takes off again
        data = bytes(writer.header()) + bytes(writer.encode(table) if lines else b"")
    if refused:
        say(f"{refused:,} lines could not be read; `torch-hmm tag` says why")
    if options.output is None:
        sys.stdout.buffer.write(data)
        return 0
    Path(options.output).write_bytes(data)
    command = shlex.join(["torch-hmm", "train", "--from", model, "--train", options.output, "-o", "tuned.safetensors"])
    say(f"wrote {len(lines):,} lines to {options.output}. Correct its cells, and then run: {command}")
    return 0

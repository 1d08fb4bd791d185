"""Tag lines of text, and write one record for each."""

import argparse
from functools import partial

from torch_hmm.cli.common import add_backend, add_device, add_encoding, at_least, names, say
from torch_hmm.formats import readers, writers
from torch_hmm.recipes.countries import COUNTRY_VOLUMES

_SOME_REFUSED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_names = partial(add, action="extend", type=names, metavar="NAMES")  # comma-separated, and may be repeated
    kinds = "text, CSV, JSON, YAML, XML, Parquet, Arrow, xlsx, HTML, Cooklang or CoNLL, or a folder or archive of them"
    add("files", nargs="*", metavar="FILE", help=f"{kinds} (default: standard input)")
    add("-m", "--model", help="en, ar, auto, en-hmm, ar-hmm or a file (default: en, or auto with --language)")
    add("--language", metavar="CODE", help="the language of every line, such as de (default: auto detects it)")
    outputs = "a file, whose extension gives the format, or folder/ for shards"
    add("-o", "--output", metavar="OUT", help=f"{outputs} (default: standard output)")
    add("--format", choices=writers.FORMATS, help="the format of the output")
    add("--input-format", choices=readers.FORMATS, help="the format of the input (default: by extension)")
    add("--column", metavar="NAME", help="the text's column or key, or a path such as steps.ingredients.note")
    add_names("--keep", default=[], help="columns or paths to copy into each record")
    add_names("--fields", help="the fields to write, such as name,quantity,unit; `default` and `all` are groups")
    add("--split", metavar="SEP", help="the separator between a recipe's lines in one cell, such as ';'")
    add_names("--amount-columns", default=[], help="columns to put before each line, such as quantity,unit")
    add("--no-escape", action="store_true", help="in CSV for programs, put no ' before a cell that starts with = + - @")
    add("--positions", action="store_true", help="add `file` and `row` to each record")
    add_encoding(parser)
    add("--confidence", action="store_true", help="add the probability of each labelling and each span")
    add("--nbest", type=at_least(1), default=0, metavar="N", help="add the N best labellings")
    add("--units", metavar="FILE", help='more unit spellings, as TOML: tablespoon = ["EL"]')
    add("--foods", metavar="FILE", help="more foods, names and weights, as TOML: ramp = { grams = { each = 8 } }")
    add("--measures", choices=COUNTRY_VOLUMES, help="the size of cups and spoons for `grams` (default: by language)")
    add_names("--given", default=[], metavar="LAYER", help="take a layer's spans from this column")
    add("--resume", action="store_true", help="continue an unfinished -o from where it stopped")
    add_device(parser)
    add_backend(parser)
    add("--workers", type=at_least(1), metavar="N", help="processes (default: one for each core, as memory allows)")
    add("--engine", choices=("local", "ray"), default="local", help="with ray, -o is a folder of shards")
    add("--ray-address", metavar="ADDRESS", help="the address of a running cluster (default: start a local Ray)")


def run(options: argparse.Namespace) -> int:
    from torch_hmm.jobs.options import JobOptions
    from torch_hmm.jobs.run import run_job

    if options.model is None:
        options.model = "en" if options.language is None else "auto"
    done = run_job(JobOptions(**{name: value for name, value in vars(options).items() if name != "run"}))
    if done.languages:
        commonest = sorted(done.languages.items(), key=lambda item: (not item[0], -item[1], item[0]))
        say("lines by language: " + ", ".join(f"{code or 'none'} {count:,}" for code, count in commonest))
    if done.refused:
        say(f"{done.refused:,} of {done.lines:,} lines were refused: their records have an `error`")
    return _SOME_REFUSED if done.refused else 0

"""Train the model that a config describes, or teach an existing model your corrections."""

import argparse
import os
import time
from dataclasses import replace

from torch_hmm.cli.common import add_device, add_label_options, add_training_files, say, with_label_options
from torch_hmm.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("config", nargs="?", metavar="CONFIG", help="a TOML file, such as configs/example.toml")
    add("--from", dest="base", metavar="MODEL", help="in place of a config, the model that is to learn --train")
    add_training_files(parser)
    add("-o", "--output", required=True, metavar="MODEL", help="the safetensors file to write")
    add("--compare", metavar="FILE", help="with --from, count the lines of this corpus that change")
    add("--column", metavar="NAME", help="the column, key or path that holds the text of --compare")
    add_label_options(parser)
    add_device(parser)


def check_can_write(output: str) -> None:
    if os.path.isdir(output):
        raise InputError(f"cannot write {output}: it is a folder")
    if not os.path.isdir(os.path.dirname(output) or "."):
        raise InputError(f"cannot write {output}: its folder does not exist")


def run(options: argparse.Namespace) -> int:
    if (options.config is None) == (options.base is None):
        raise InputError("give either a CONFIG to train a new model, or --from MODEL to correct one")
    check_can_write(options.output)
    return _train(options) if options.base is None else _finetune(options)


def _train(options: argparse.Namespace) -> int:
    """Train a new model from the config, and save it."""
    from torch_hmm.core.devices import resolve_device
    from torch_hmm.jobs.inputs import check_is_no_input
    from torch_hmm.jobs.tuning import keep_all_freed_memory
    from torch_hmm.training.config import read_config
    from torch_hmm.training.data import read_corpus
    from torch_hmm.training.fit import fit, only_system

    if options.compare or options.column:
        raise InputError("--compare and --column go with --from")
    began = time.perf_counter()
    device = resolve_device(options.device)
    output = options.output
    config = read_config(options.config, tuple(options.train))
    config = replace(config, data=with_label_options(config.data, options))
    data_files = [path for path in config.data.files() if os.path.exists(path)]
    check_is_no_input([output], [options.config, *data_files])

    system = only_system(config)
    corpus = read_corpus(config)
    keep_all_freed_memory()
    fit(config, system, corpus, device=device).save(output)
    labelled = len(corpus.train) + len(corpus.extra)
    lines = labelled or len(corpus.unlabelled)
    say(f"trained on {lines:,} lines in {time.perf_counter() - began:.1f} s, and wrote {output}")
    return 0


def _finetune(options: argparse.Namespace) -> int:
    """Fine-tune the model `--from` and save it. Then report what it learned, and which other lines changed."""
    import pyarrow as pa

    from torch_hmm.finetuning import report
    from torch_hmm.finetuning.corrections import read_corrections
    from torch_hmm.finetuning.sample_lines import sample_lines
    from torch_hmm.finetuning.tune import given_knowledge, tuned
    from torch_hmm.formats.reading import check_inputs, read_chunks
    from torch_hmm.formats.sources import check_exist
    from torch_hmm.jobs.inputs import check_is_no_input
    from torch_hmm.recipes.fragments import read_options
    from torch_hmm.tagger import pretrained
    from torch_hmm.tagger.loading import load
    from torch_hmm.training.config import Data

    began = time.perf_counter()
    if not options.train:
        raise InputError("--from needs the corrected lines: give --train FILE")
    compared = [options.compare] if options.compare else []
    reading = read_options(options.column, encoding=options.encoding)
    check_exist(compared, folders_too=True)
    check_inputs(compared, reading)
    check_is_no_input([options.output], [pretrained.locate(options.base), *options.train, *compared])
    base = load(options.base, "cpu")
    base = base.with_options(replace(base.options, foreign_check=None))  # the sample lines are in several languages
    corrections = read_corrections(options.train, base, with_label_options(Data(), options))
    tagger = tuned(base, corrections)
    tagger.save(options.output)

    wrong_before = {example.text for example, _ in report.mistakes(base, corrections)}
    wrong_after = {example.text for example, _ in report.mistakes(tagger, corrections)}
    say(
        f"of {len(corrections):,} corrected lines, {len(wrong_before - wrong_after):,} were learned, "
        f"{len(wrong_after):,} were not, and {len(corrections) - len(wrong_before | wrong_after):,} were right already"
    )
    for message in report.not_learned(tagger, corrections):
        say(message)
    if not given_knowledge(base, corrections):  # no other line has that knowledge
        chunks = (chunk.text for chunk in read_chunks(compared, reading))
        changes = report.changes(base, tagger, chunks if compared else [pa.array(sample_lines(base))], corrections)
        if compared:
            say(f"{changes.changed:,} of the {changes.lines:,} other lines of {options.compare} changed")
        elif changes.lines:
            say(f"{changes.changed:,} of {changes.lines:,} built-in sample lines changed; --compare FILE checks yours")
        else:
            say("to see how many other lines changed, give --compare FILE")
        for change in changes.shown:
            say(f"  {change}")
    say(f"wrote {options.output} in {time.perf_counter() - began:.1f} s")
    return 0

"""Train the model that a config describes."""

import argparse
import os
import time

from torch_hmm.cli.messages import add_device, add_encoding, add_training_files, say
from torch_hmm.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="a TOML file, such as configs/example.toml")
    add_training_files(parser)
    parser.add_argument("-o", "--output", required=True, metavar="MODEL", help="the safetensors file to write")
    add_encoding(parser)
    add_device(parser)


def check_can_write(output: str) -> None:
    if os.path.isdir(output):
        raise InputError(f"cannot write {output}: it is a folder")
    if not os.path.isdir(os.path.dirname(output) or "."):
        raise InputError(f"cannot write {output}: its folder does not exist")


def run(options: argparse.Namespace) -> int:
    from torch_hmm.core.devices import resolve_device
    from torch_hmm.jobs.progress import check_is_no_input
    from torch_hmm.jobs.tuning import keep_all_freed_memory
    from torch_hmm.training.config import read_config
    from torch_hmm.training.data import read_corpus
    from torch_hmm.training.fit import fit, only_system

    began = time.perf_counter()
    device = resolve_device(options.device)
    output = options.output
    check_can_write(output)
    config = read_config(options.config, tuple(options.train), options.encoding)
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

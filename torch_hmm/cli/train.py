"""Train the model that a config describes."""

import argparse
import os
import time

from torch_hmm.cli.messages import add_encoding, add_training_files, say
from torch_hmm.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="a TOML file, such as configs/example.toml")
    add_training_files(parser)
    parser.add_argument("-o", "--output", required=True, metavar="MODEL", help="the safetensors file to write")
    add_encoding(parser)


def run(options: argparse.Namespace) -> int:
    from torch_hmm.jobs.progress import check_is_no_input
    from torch_hmm.training.config import read_config
    from torch_hmm.training.data import read_corpus
    from torch_hmm.training.fit import fit, only_system

    began, output = time.perf_counter(), options.output
    if os.path.isdir(output) or not os.path.isdir(os.path.dirname(output) or "."):
        raise InputError(
            f"cannot write {output}: {'it is a folder' if os.path.isdir(output) else 'its folder does not exist'}"
        )
    config = read_config(options.config, tuple(options.train), options.encoding)
    check_is_no_input([output], [options.config, *filter(os.path.exists, config.data.files())])
    system, corpus = only_system(config), read_corpus(config)
    fit(config, system, corpus).save(output)
    lines = len(corpus.train) + len(corpus.extra) or len(corpus.unlabelled)
    say(f"trained on {lines:,} lines in {time.perf_counter() - began:.1f} s, and wrote {output}")
    return 0

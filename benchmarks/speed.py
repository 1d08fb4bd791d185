"""The tables of docs/speed.md. On a machine with a GPU they include the Triton kernel, and `tag` runs on CUDA."""

import argparse
import tempfile
from pathlib import Path

import against
import decoders
import end_to_end
import files
import finetuning
import foods
import hmms
import main_job
import repeats
import sums
import torch
from common import SHARED, Row, cores, print_table
from corpora import write_corpus
from matplotlib.figure import Figure

PARTS = ("repeats", "job", "files", "foods", "tagging", "decoders", "sums", "hmms", "training", "finetuning")


def plot(rows: list[Row], path: str) -> None:
    figure = Figure((11, 1 + 0.3 * len(rows)), dpi=90, layout="constrained")
    axes = figure.subplots()
    names = [f"{row.work}  vs  {row.peer.rpartition(':')[0]}".replace("`", "") for row in rows]
    bars = axes.barh(names, [row.ratio - 1 for row in rows], left=1)
    axes.bar_label(bars, [f"{float(f'{row.ratio:.3g}'):,g}×" for row in rows], padding=3)
    axes.set(xscale="log", xlabel="times as fast as the peer", ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlim(min(1, *(row.ratio / 4 for row in rows)), 4 * max(row.ratio for row in rows))
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--lines", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--plot", metavar="FILE")
    parser.add_argument("--against", metavar="COMMIT", help="compare whole jobs with those of an earlier commit")
    options = parser.parse_args()
    parts, rows = options.only or (() if options.against else PARTS), []
    gpu = torch.cuda.get_device_name() if torch.cuda.is_available() else "no GPU"
    print(f"{cores()} cores, {gpu}, torch {torch.__version__}, {options.lines:,} lines\n", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        write_corpus(corpus := Path(folder, "corpus.txt"), options.lines)
        lines = corpus.read_text("utf-8").split("\n")[:-1]
        if options.against:
            print_table(against.HEADER, list(against.run(options.against, corpus, options.rounds)))
        if "repeats" in parts and SHARED.exists():
            print_table(repeats.HEADER, list(repeats.run(corpus, lines, options.rounds)))
        if "job" in parts:
            print_table(("work", "figure", "from"), list(main_job.run(corpus, lines, options.rounds)))
        if "files" in parts:
            print_table(files.HEADER, list(files.run(Path(folder), lines, options.rounds)))
        if "foods" in parts:
            print_table(("work", "figure", "from"), list(foods.run(corpus, lines, options.rounds)))
        if "tagging" in parts:
            rows += end_to_end.run(corpus, lines, options.rounds)
        if "decoders" in parts:
            rows += decoders.run(lines, options.rounds)
        if "sums" in parts:
            rows += sums.run(lines, options.rounds)
        if "hmms" in parts:
            rows += hmms.run(lines, options.rounds)
        if "training" in parts:
            rows += end_to_end.training(Path(folder))
        if "finetuning" in parts and SHARED.exists():
            print_table(finetuning.HEADER, list(finetuning.run(Path(folder))))
    if rows:
        cells = [(row.work, row.ours, row.peer, f"{float(f'{row.ratio:.3g}'):,g}×") for row in rows]
        print_table(("work", "torch_hmm", "peer", "ratio"), cells)
    if options.plot:
        plot(rows, options.plot)


if __name__ == "__main__":
    main()

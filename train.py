"""`torch-hmm train`. With no arguments, it trains the two-layer HMM on the lines in examples/."""

import os
import sys
from pathlib import Path

from torch_hmm.cli import main, run
from torch_hmm.cli.common import say

if __name__ == "__main__":
    if sys.argv[1:]:
        run("train")
    config = os.path.relpath(Path(__file__).parent / "configs/example.toml")
    status = main(["train", config, "-o", "example.safetensors"])
    if status == 0:
        say(f"that was the two-layer HMM of {config}. To score it, run: python evaluate.py")
    sys.exit(status)

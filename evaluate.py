"""`torch-hmm evaluate`."""

from torch_hmm.cli import run

if __name__ == "__main__":
    run("evaluate")

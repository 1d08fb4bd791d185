"""`torch-hmm train`."""

from torch_hmm.cli import run

if __name__ == "__main__":
    run("train")

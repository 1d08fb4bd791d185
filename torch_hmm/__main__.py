from torch_hmm.cli import run

run()

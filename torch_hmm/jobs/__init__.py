"""Runs `torch-hmm tag`: its workers, the order of its output, resuming, and Ray. Start reading at `run.py`.

The parent process cuts the input into pieces, and groups them into tasks. A worker parses, tags and encodes each task.
"""

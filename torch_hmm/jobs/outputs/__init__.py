"""Where a job's bytes go: a stream, a file that appears whole or not at all, or a folder of shards."""

"""A long job: its workers, the order of its output, resuming, and Ray."""

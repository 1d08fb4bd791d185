"""Files in and files out: readers, writers, long jobs and the Dataset."""

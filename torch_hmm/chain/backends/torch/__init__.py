"""The back end in plain torch operations, which runs on any device."""

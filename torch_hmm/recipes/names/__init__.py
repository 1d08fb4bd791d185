"""From NAME spans to the names of a line."""

"""Spans in; names, amounts and units out. Each language's words are a file in `words/`."""

"""Spans in, JSON out, a column at a time. Knows no recipe."""

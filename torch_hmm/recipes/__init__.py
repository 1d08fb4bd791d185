"""Spans in; names, amounts, foods and weights out. Start reading at `pipeline.py`, which lists the rules in order."""

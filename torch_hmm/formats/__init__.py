"""Reads files into Arrow columns, and writes columns as files. It knows nothing of models or recipes.

Reading has four stages. `unpacking` finds the files in a source. A reader cuts each file into *pieces*: whole rows, not
yet parsed. A worker parses each piece into a *block* of cells. `readers/chunk.py` turns the blocks into a *chunk*: the
lines to tag, each with the row that it came from. `reading.py` runs these stages.
"""

"""Turns lines of text into tokens and features, as tensors. It knows no model.

lines.py, markup.py          join a batch's lines into one array of code points, and blank HTML and list markers
characters.py, tokens.py     classify each character, and split the lines into tokens
words.py, hashing.py         give each distinct word 64-bit keys: for itself, its affixes and its shape
templates.py, features.py    combine those keys, and those of layout.py and dictionary.py, into a CRF's features
"""

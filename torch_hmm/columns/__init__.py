"""Arrow columns: made from numpy arrays and slices of bytes, and turned into Python values."""

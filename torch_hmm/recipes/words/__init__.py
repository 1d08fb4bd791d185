"""The word lists of each language, and what they say about a token."""

"""Teaches a trained tagger a user's corrections, and finds the lines that are worth correcting."""

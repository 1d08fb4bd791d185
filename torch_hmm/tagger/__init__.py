"""The tagger, its batches and its model file."""

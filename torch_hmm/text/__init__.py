"""Text in, tensors out. Knows no model."""

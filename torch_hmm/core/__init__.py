"""The ground floor: errors, settings, and rows of tensors and of bytes."""

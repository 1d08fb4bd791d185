"""Files to columns and back, one file a format. Knows no model."""

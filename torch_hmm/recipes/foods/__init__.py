"""From names to foods and grams. Nothing here is imported until one of those fields is asked for."""

"""From a string to sparse counts."""

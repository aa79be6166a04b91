"""Linear heads, their blend, the classifier and its files."""

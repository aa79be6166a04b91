"""The tables of the four papers, measured again: `python -m benchmarks.papers --help`."""

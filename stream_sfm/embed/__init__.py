"""From a string to sparse counts of fingerprints.

`symbols` turns strings into code points, `esp` (with `cuts`) and `cgk` embed them, `patterns` adds
substrings, and `tally` counts them. `dictionary` gives each fingerprint a slot, with `table` as its
storage and `spelling` to turn it back into text. `embeddings` and `vectors` serve the transformers.
"""

"""From a string to sparse counts of fingerprints.

`symbols` turns strings into code points, `esp` and `cgk` embed them, and `patterns` adds
substrings. `dictionary` gives each fingerprint a slot, with `table` as its storage and `spelling`
to turn it back into text. `embeddings` and `vectors` serve the public transformers.
"""

"""Reading and writing users' files.

A file's way to the engine:

1. `folders` lists the files.
2. `opening` gives a file's bytes, and `text` its lines.
3. `detect` picks one of the `formats`, whose reader yields `rows`.
4. `values` checks the rows, with `times` and `tag_columns` for those. Bad ones go to `rejects`.
5. `source` hands out the rest as blocks, and `label_surveys` warns of labels that look misread.

`options` holds what the user and the command ask for. `writers` writes features.
"""

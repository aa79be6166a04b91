"""Reading and writing users' files.

`folders` lists the files, `opening` gives their bytes and `text` their lines. `detect` picks one of
the `formats`, which yields `rows`. `source` makes blocks of their `values`, and bad ones go to
`rejects`. `writers` writes features.
"""

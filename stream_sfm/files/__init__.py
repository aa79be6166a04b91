"""Reading and writing users' files.

`opening` gives bytes and `text` gives lines. `detect` picks one of the `formats`, which yields
`rows`. `source` makes blocks of them, and bad ones go to `rejects`. `writers` writes features.
"""

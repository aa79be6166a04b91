"""Flags that several commands share.

They are those of a `model` and of `running` one, of a `source` and a `topic` in its place, of the
connection to `kafka`, and of a `group` of consumers. `flags` makes flags from the declarations of
settings, and `parser` watches for one that is given twice.
"""

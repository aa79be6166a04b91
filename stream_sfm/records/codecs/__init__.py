"""From a message's bytes to plain Python values: one file for each format, on `base.Codec`.

`framed` is the base of those that need a schema, from a registry or a file. `choice` finds the
codec for a format's name.
"""

"""Flags that several commands share: of a `model`, a `source`, a `topic` and `kafka`.

`flags` makes them from the declarations of settings.
"""

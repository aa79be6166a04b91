"""Flags that several commands share: of a `model`, a `source`, a `topic` and `kafka`."""

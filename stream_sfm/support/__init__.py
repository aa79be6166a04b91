"""Helpers that know nothing of strings or models.

`compiled` and `intrinsics` make machine code. `atomic`, `chunks` and `packing` handle bytes.
`options` declares settings and `checks` checks them. `terminal` prints users' text safely, and
`synthetic` makes a sample log.
"""

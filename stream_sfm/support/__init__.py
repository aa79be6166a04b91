"""Helpers that know nothing of strings or models.

The package `compiled` makes machine code. `atomic`, `chunks`, `memory` and `packing` handle bytes.
`options` declares settings and `checks` checks them.
`http` and `secrets` serve logins, and `threads` overlapping work. `terminal` prints users' text
safely, and `synthetic` makes a sample log.
"""

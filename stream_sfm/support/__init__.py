"""Helpers that know nothing of strings or models.

`compiled` makes machine code, with `deferred`, `intrinsics` and `references`. `atomic`, `chunks`
and `packing` handle bytes. `options` declares settings and `checks` checks them. `http` and
`secrets` serve logins. `terminal` prints users' text safely, and `synthetic` makes a sample log.
"""

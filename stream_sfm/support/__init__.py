"""Helpers that know nothing of strings or models.

`compiled` makes machine code, with `deferred`, `intrinsics`, `lanes` and `references`. `atomic`,
`chunks`, `memory` and `packing` handle bytes. `options` declares settings and `checks` checks them.
`http` and `secrets` serve logins, and `threads` overlapping work. `terminal` prints users' text
safely, and `synthetic` makes a sample log.
"""

"""Predict, then learn.

`engine` drives a model over a block, and `outcome` is what comes back. `join` pairs late labels
with their records, which `waiting` keeps; `steps` is the resulting plan. `clock` says which of the
records' times to believe. `tasks` has what differs between classes, tags and numbers.
"""

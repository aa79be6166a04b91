"""Predict, then learn.

`engine` drives a model over a block. `join` pairs late labels with their records, which `waiting`
keeps, and `steps` is the resulting plan. `clock` says which of the records' times to believe.
Before the engine, `admission` checks a log's rows and `shuffle` can reorder them.
"""

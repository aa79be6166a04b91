"""One pass over a log (`run`), in which each `contender` predicts and then learns.

`delay` and `label_file` say when labels come. The result is a `summary` with its `cautions`, shown
as `tables` or a `report`. `river_model` lets a user's classifier compete.
"""

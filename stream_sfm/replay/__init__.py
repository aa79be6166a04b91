"""One pass over a log (`run`), in which each `model_run` predicts and then learns.

`delay` and `label_file` say when labels come, and `pipeline` spreads the work over threads. The
result is a `summary` with its `warnings`, shown as `tables` or a `report`. `leaks` looks for a
field that gives the label away, and `river_model` lets a user's model compete.
"""

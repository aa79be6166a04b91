"""One pass over a log (`run`), in which each `model_run` predicts and then learns.

`delay` and `label_file` say when labels come, `shuffle` reorders the records, and `overlap` spreads
the work over threads. The result is a `summary` with its `cautions`, shown as `tables` or a
`report`. `tasks` has each task's scores, `leaks` looks for a field that gives the label away, and
`river_model` lets a user's model compete.
"""

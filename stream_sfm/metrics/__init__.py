"""Scores, curves and drift, gathered block by block in bounded memory.

`classification` collects a run's scores from `confusion`, `ranking`, `calibration` and `baselines`.
`multi_label` and `regression` are its peers in those tasks. `rolling` and `learning_curve` follow
scores in time. `drift` watches the loss, and `input_drift` the texts.
"""

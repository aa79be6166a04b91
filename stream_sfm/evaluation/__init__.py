"""Scores, curves and drift, gathered block by block in bounded memory.

`classification` collects a run's scores from `confusion`, `ranking`, `calibration` and `baselines`.
`rolling` and `learning_curve` follow them in time. `drift` watches the loss, and `input_drift`
the texts.
"""

"""Scores, curves and drift, gathered block by block in bounded memory. They know no task.

`confusion`, `ranking`, `calibration`, `answers` and `baselines` cover a whole run, while `rolling`
and `learning_curve` follow losses in time. `drift` watches the loss with `adwin`, and `input_drift`
watches the texts.
"""

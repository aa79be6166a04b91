"""What the heads and the blend minimise in each task.

`classification`, `multi_label` and `regression` each define an `objective.Objective`. `registry`
lists them, and `link` calibrates tags.
"""

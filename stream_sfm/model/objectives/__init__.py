"""What a label is. A task is one module that defines a `task.Objective`, over the same heads.

They are `classification`, `multi_label` and `regression`. `registry` picks among them, and `link`
calibrates tags.
"""

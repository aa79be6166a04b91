"""What a worker does with records: a `role` is `learner`, `predictor` or `features`.

`recovery` finds a learner's model, and `schedule` says when it is exchanged.
"""

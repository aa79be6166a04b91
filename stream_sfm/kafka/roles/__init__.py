"""What a worker does with records: a `role` is `learner`, `predictor` or `features`.

For a learner, `recovery` finds the group's model and `schedule` says when it is exchanged.
`checkpoints` writes it to the state folder, and `history_keeper` adds it to the group's history.
"""

"""Learning from a fixed set of records, for the command `train` and scikit-learn's `fit`.

`training_set` keeps the records in an order of their own, and `trainer` makes the passes.
"""

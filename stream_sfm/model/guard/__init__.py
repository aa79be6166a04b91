"""Keeps wrong labels from wrecking a model.

- `judge`: the probabilities against which a label is judged
- `cusum`: adds up how far the labels surprise the judge
- `guard`: holds labels back while the sums are high, and starts an episode when they are higher
- `stored`: the records that are held back, and running them later
- `tempering`: makes predictions less sure meanwhile
- `suspects`: whether the held records are texts of a new kind, which start no episode
- `contest`: the rivals that the trusted model meets in an episode
- `stuck`: recognises a job that gives every record one class
- `inquiry`: whether the labels have come back, and how wrong they were
- `one_sided`: learns what an episode leaves of its labels
- `corrections`: recognises labels that come only for mistakes
- `messages`: what the operator is told
"""

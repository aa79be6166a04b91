"""Keeps wrong labels from wrecking a model.

`cusum` adds up how far the labels surprise the `judge`. `guard` holds them back while the sums are
high, and starts an episode when they are higher, unless the `suspects` are texts of a new kind. The
model is then set aside and meets others in a `contest`, until the `inquiry` is over. `one_sided`
learns what an episode leaves of its labels. `corrections` recognises labels that come only for
mistakes.
"""

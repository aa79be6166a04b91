"""Keeps wrong labels from wrecking a model.

`witness` adds up the evidence against the labels. `guard` holds them back while there is much, and
starts an episode when there is enough: the model is set aside, and meets others in a `contest`.
"""

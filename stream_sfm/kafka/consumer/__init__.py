"""The consumer's loop.

`service` starts a `worker`, which takes records from its `feed`, has a role answer them, and
commits to its `sink`. `monitor` serves the metrics.
"""

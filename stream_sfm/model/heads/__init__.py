"""The linear models whose scores the blend weighs. Each learns from its own error.

A head with weights in the dictionary is one module that defines a `head.Head`. `linear` has what
most share, and `registry` lists and runs them all. `dense` is the head on a vector, which
`sfm` or `given` supplies.
"""

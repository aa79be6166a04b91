"""The linear models whose scores the blend weighs. Each learns from its own error.

A head with weights in the dictionary is one module that defines a `head.Head`: `nodes`, `counts`,
`position`, `words`, `overlap`, `numbers` and `symbols`. `linear` has what most of them share, and
`registry` runs them all. `dense` is the head on a vector, which `sfm` or `given` supplies.
"""

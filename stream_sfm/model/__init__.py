"""The model: from strings to predictions, and from labels to better ones.

`model` is what callers use, built from `settings`. It has one `ensemble` of `heads/` over a
`dictionary/`, and a second while its `guard/` suspects the labels. `input_checks` checks records
and `parsing/` prepares them, `step` takes each through the heads and the `blend`, and `objectives/`
say what a label is. `state` lists the arrays that they share. `explain`, `storage/` and `merging/`
build on a model.
"""

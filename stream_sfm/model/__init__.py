"""The model: from strings to predictions, and from labels to better ones.

`model` is what callers use, built from `settings`. Its `knowledge` is one `ensemble` of `heads/`
over a `dictionary/`, and a second while its `guard/` suspects the labels. `parsing/` prepares
records, `step` takes each through the heads and the `blend`, and `tasks/` say what a label is.
`state` lists the arrays that they share. `explain`, `storage/`, `merging/` and `estimators/` build
on a model.
"""

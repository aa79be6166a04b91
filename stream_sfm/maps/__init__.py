"""From sparse counts to random features.

`base` says what a map is. The maps are `sfm` (with its generators `fourier` and `pool`), `tensor`,
`cws` and `stable`; `elementary` has their arithmetic, and `exact` the kernels that they estimate.
`sketch` and `wide_sums` keep a stable sketch up to date. `transformers` offers the maps to River,
and `pipeline` and `settings` choose them by name for the commands. `tail` is the model's own SFM.
"""

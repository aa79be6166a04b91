"""The model as estimators for River and scikit-learn.

`classifier`, `multi_label` and `regressor` are River's, on one `base`; `registry` picks among them
and merges them. `scikit` wraps them for scikit-learn, and `parameters` are those of all six.
`reader` turns a caller's record into the model's. `batches` takes tables and columns apart, and
`tag_tables` does so for tags. `input_warnings` notices what is valid but probably a mistake.
"""

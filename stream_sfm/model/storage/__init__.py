"""Models as bytes.

`container` is the envelope of everything stored, and `model_file` fills one with a model.
`contents` checks what is read, after `format1` and `format2` have brought older data up to date.
"""

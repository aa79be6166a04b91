"""The optional sentence encoder, which gives two dense heads a vector for each text.

`folder` finds and reads its files, `network` runs it, and `encoder` remembers its results. The
libraries of the extra `encoder` are imported only when a model has one.
"""

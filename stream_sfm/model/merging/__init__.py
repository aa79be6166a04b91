"""Joining what models have learned apart.

`changes` is what one has learned as differences, and `absorb` adds those to another. A `journal` is
the same as records to learn again. `merge` chooses between them, and joins whole models.
"""

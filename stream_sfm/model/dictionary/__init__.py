"""The heads' part of the dictionary: for each pattern, a weight and a count for a class.

`cells` is their layout, `sums` scores and updates them, `transfer` moves them between models, and
`store` keeps them within the memory budget.
"""

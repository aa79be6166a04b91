"""What a file is: its `format` (or one left `unread`), a table's `layout` and its `columns`.

`choice` gives the columns their roles. In lines, `line_labels` follows the flags, `words` judges a
guess, and `logs` knows logs' habits.
"""

"""Finding out what a file is.

- `format` picks the reader, and `unread` names the formats that have none.
- `layout` finds a table's separator, title and header.
- `columns` describes a column, and `choice` gives the columns their roles.
- In plain lines, `line_labels` finds the label as the flags say, `words` judges a guessed one, and
  `logs` knows time stamps, levels and stack traces.
"""

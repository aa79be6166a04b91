"""Records, and the one way from outside values to them.

From a topic: `codecs` turn bytes into objects, with schemas from `registry`, and `paths` picks
columns from those. `messages` does both, and `debezium` unwraps change events. `output` encodes
predictions for a topic.

From any source: `values`, `numbers`, `labels` and `tags` say what each value may be, and
`validator` holds columns to that to make a `block`, whose records are `columns`. `canonical` gives
labels and ids one spelling, and `classes` finds a label's class.

As people write them: `tag_cells` opens a cell of tags, `written_numbers` reads one number, and
`number_columns` settles a column's decimal mark.

What to read: a model has `fields` and an `input_layout`, and a `shape` joins those with the flags.
"""

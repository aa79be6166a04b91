"""Records, and the one way from outside values to them.

`codecs` turn bytes into objects, with schemas from `registry`, and `paths` picks columns from
those. `messages` does both for a topic, where `debezium` unwraps change events. `values` says what
a text, label, id or weight may be, and `validator` holds columns to that to make a `block`.
`canonical` gives labels and ids one spelling, and `classes` finds a label's class. `fields` packs
several fields, `numbers` among them, into one string; `labels` does so for `tags`. `output` encodes
predictions for a topic.
"""

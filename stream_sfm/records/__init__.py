"""Records, and the one way from outside values to them.

`block` holds records by column. `canonical` gives labels and ids one spelling. `messages` decodes
a topic's records.
"""

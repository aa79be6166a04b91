"""A group's model on its model topic.

`model_topic` reads and writes `pieces`, from which `builder` makes the `shared_model`.
`state_folder` keeps checkpoints of it.
"""

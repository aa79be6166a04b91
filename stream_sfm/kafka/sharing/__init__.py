"""A group's model on its model topic, and the older models that it keeps.

`transport` carries `pieces` to and from Kafka. `model_topic` gives them to `builder`, which applies
each update to the `shared_model`. `state_folder` keeps checkpoints of it. `history` keeps older
models on a second topic, and `restore` brings one back, which `relearn` can first bring up to date.
"""

"""The consumer's loop.

`service` starts a `worker`, which connects. Its `loop` takes records from the `feed` and hands them
to the `pipeline`, where a role answers and the `sink` commits. `start_offsets` finds where to read.
`sent_letters` keeps relearning from losing or repeating a dead letter. `topic_watch`,
`record_watch`, `field_watch` and `label_watch` notice what goes wrong without an error. `monitor`
gathers that and the metrics of `metric_names`, and `metrics_server` serves them.
"""

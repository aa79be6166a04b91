"""What a replay measures and shows in each task. `task` lists that, and each has a file."""

from stream_sfm.replay.tasks import classification, multi_label, regression

TASKS = {
    "classification": classification.TASK,
    "multi-label": multi_label.TASK,
    "regression": regression.TASK,
}

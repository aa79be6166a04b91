"""What the engine does differently in each task. `task` lists that, and each has a file."""

from stream_sfm.engine.tasks import classification, multi_label, regression
from stream_sfm.engine.tasks.task import Task

__all__ = ["TASKS", "Task"]

TASKS = {
    "classification": classification.TASK,
    "multi-label": multi_label.TASK,
    "regression": regression.TASK,
}

"""The tasks, by the name that the setting `task` gives them."""

from stream_sfm.tasks.classification import Classification
from stream_sfm.tasks.multi_label import MultiLabel
from stream_sfm.tasks.regression import Regression
from stream_sfm.tasks.task import Task

TASKS: dict[str, Task] = {
    task.name: task for task in (Classification(), MultiLabel(), Regression())
}

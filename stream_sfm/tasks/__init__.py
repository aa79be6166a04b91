"""One class a task: how its labels are read, its predictions written, and both scored and drawn.

`task` has the base classes, and `registry` the tasks by name: `classification`, `multi_label` and
`regression`. `predictions` holds what a model said of a block, with or without the labels, and
`recent` scores the latest labels of any task.
"""

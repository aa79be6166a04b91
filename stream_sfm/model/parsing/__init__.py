"""From strings to what the heads take. Nothing here depends on what a model has learned.

That is why other threads can do it ahead of the learning and not change a result. `parse` does one
record, `ring` shares the work between threads, and `parser` owns their memory.
"""

"""The HTML `page` of a replay.

A task draws on the `canvas`, which makes `charts` of the scores and of the replay's `history`. The
worst `mistakes` are shown with a `highlight` of the substrings behind them.
"""

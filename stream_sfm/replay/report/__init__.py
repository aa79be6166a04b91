"""The HTML `page`: `charts` of a replay's `history`, and its `mistakes` with a `highlight`."""

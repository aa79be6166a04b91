"""The HTML report: `page` fills it with `charts`, the run's `history` and its `mistakes`."""

"""What a file is: its `format`, a table's `layout`, and which `columns` hold what."""

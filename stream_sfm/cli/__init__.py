"""The stream-sfm command, one module a subcommand."""

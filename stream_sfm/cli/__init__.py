"""The stream-sfm command: `main` lists the subcommands, and each has a module here."""

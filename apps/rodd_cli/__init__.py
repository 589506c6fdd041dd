"""The `rodd` command: a file per subcommand."""

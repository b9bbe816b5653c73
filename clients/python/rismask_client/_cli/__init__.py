"""The `risctl` command: one module for each of its subcommands."""

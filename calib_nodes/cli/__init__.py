"""The `calib` command, one subcommand a file."""

"""The `cloister` command, run as people run it."""

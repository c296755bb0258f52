"""What a release has promised: see README.md."""

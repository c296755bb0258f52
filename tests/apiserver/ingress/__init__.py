"""The operator's side of a gate."""

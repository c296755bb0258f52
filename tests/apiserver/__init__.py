"""Tests of the real operator against a real API server, with no node. `tests/apiserver/run` runs them."""

"""Sealed values, and what admission policies say of bindings."""

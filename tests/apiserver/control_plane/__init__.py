"""Schemas, rights, statuses and keys."""

"""The gate between a client and a runtime."""

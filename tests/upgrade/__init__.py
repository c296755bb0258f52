"""The upgrade from the release to this checkout. `make test-upgrade` runs it."""

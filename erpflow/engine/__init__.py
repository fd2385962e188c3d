"""Runs a plan on dask: units of work, the cache, the result store and provenance."""

"""Run a plan on dask, and manage its units of work, cache, stored results and provenance."""

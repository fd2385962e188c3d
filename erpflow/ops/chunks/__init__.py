"""Tools for working on signals chunk by chunk, in memory or on disk."""

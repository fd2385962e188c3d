"""This package has tools for working on signals chunk by chunk, in memory or on disk."""

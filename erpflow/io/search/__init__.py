"""Find the recordings that a recipe names, and decide whose they are."""

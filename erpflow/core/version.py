"""State the release number, and the numbers of the formats that this release reads and writes."""

__version__ = "0.4.0"

RECIPE_FORMAT = 1
RESULTS_FORMAT = 1

"""Provide names that stored notebooks import. Their code is in `erpflow.analyses`."""

from erpflow.analyses.microstates.display.tables import measures, tests, transitions

__all__ = ["measures", "tests", "transitions"]

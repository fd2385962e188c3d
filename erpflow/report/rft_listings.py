"""Provide names that stored notebooks import. Their code is in `erpflow.analyses`."""

from erpflow.analyses.rft.display.tables import follow_up, intervals, sources

__all__ = ["follow_up", "intervals", "sources"]

"""Provide names that stored notebooks import. Their code is in `erpflow.analyses`."""

from erpflow.analyses.rft.display.tables import follow_up
from erpflow.analyses.rft.display.tables import t2_intervals as intervals
from erpflow.analyses.rft.display.tables import t2_sources as sources

__all__ = ["follow_up", "intervals", "sources"]

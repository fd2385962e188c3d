"""Provide names that stored notebooks import. Their code is in `erpflow.analyses`."""

from erpflow.analyses.microstates.display.tables import microstate_measures as measures
from erpflow.analyses.microstates.display.tables import microstate_tests as tests
from erpflow.analyses.microstates.display.tables import microstate_transitions as transitions

__all__ = ["measures", "tests", "transitions"]

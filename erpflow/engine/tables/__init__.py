"""Turn stored results into tidy tables, for the CSV files of a run and for its report."""

from erpflow.core.holds import is_measure
from erpflow.engine.tables.reading import labels, milliseconds, plane

__all__ = ["is_measure", "labels", "milliseconds", "plane"]

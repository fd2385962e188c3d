"""Stored results as tidy tables: the CSV files of a run, and the tables of its report."""

from erpflow.core.holds import is_measure
from erpflow.engine.tables.reading import labels, milliseconds, plane

__all__ = ["is_measure", "labels", "milliseconds", "plane"]

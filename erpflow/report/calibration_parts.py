"""Provide names that stored notebooks import. Their code is in `erpflow.analyses`."""

from erpflow.analyses.robustness.display.calibration_sections import power, rates

__all__ = ["power", "rates"]

"""Provide names that stored notebooks import. Their code is in `erpflow.analyses`."""

from erpflow.analyses.robustness.calibration_findings import topic_of_calibration

__all__ = ["topic_of_calibration"]

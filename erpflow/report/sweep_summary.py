"""Provide names that stored notebooks import. Their code is in `erpflow.analyses`."""

from erpflow.analyses.robustness.sweep_findings import topic_of_sweep

__all__ = ["topic_of_sweep"]

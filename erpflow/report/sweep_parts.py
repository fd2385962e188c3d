"""Provide names that stored notebooks import. Their code is in `erpflow.analyses`."""

from erpflow.analyses.robustness.display.sweep import findings, variants, warning

__all__ = ["findings", "variants", "warning"]

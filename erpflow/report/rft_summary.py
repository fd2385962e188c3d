"""Provide names that stored notebooks import. Their code is in `erpflow.analyses`."""

from erpflow.analyses.rft.findings import SPHERE, topic_of_rft

__all__ = ["SPHERE", "topic_of_rft"]

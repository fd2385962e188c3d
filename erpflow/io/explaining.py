"""Keep the warnings about a recording from being lost when a later step refuses it."""

from collections.abc import Iterable

from erpflow.core.errors import ErpflowError, RunFailure

_LEAD = "These warnings came first, and may explain it:"
_MOST_WARNINGS = 5


def add_earlier_warnings(error: ErpflowError, warnings: Iterable[str]) -> None:
    """Put the warnings after the remedy of an error, unless it has some already."""
    texts = list(dict.fromkeys(warnings))[:_MOST_WARNINGS]
    if texts and _LEAD not in error.remedy and not isinstance(error, RunFailure):
        error.remedy = "\n".join(filter(None, [error.remedy, _LEAD, *(f"- {t}" for t in texts)]))

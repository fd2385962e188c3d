"""Find the subjects who are listed but have no recording."""

from collections.abc import Sequence

from erpflow.core.errors import listing
from erpflow.io.logs.side_tables import SideTables, normalise_id
from erpflow.io.options import DataOptions
from erpflow.io.search.entries import Missing


def find_missing_subjects(
    options: DataOptions,
    tables: SideTables,
    only: Sequence[str] | None,
    missing: Sequence[Missing],
    present: Sequence[str],
) -> dict[str, str]:
    """Return the subjects whom a folder or the participants table lists in vain, with the reasons."""
    reasons: dict[str, list[str]] = {}
    for subject, recording, reason in missing:
        reasons.setdefault(subject, []).append(f"{reason} ({recording})" if recording else reason)
    is_choice = only or (options.bids and options.bids.subjects)
    known = {normalise_id(name) for name in (*present, *reasons)}
    for subject in [] if is_choice else tables.unmatched_subjects():
        if normalise_id(subject) not in known:
            reasons[subject] = ["in the participants table, but no recording was found"]
    return {subject: "; ".join(texts) for subject, texts in reasons.items()}


def missing_warnings(missing: dict[str, str]) -> list[str]:
    """Return the warning about these subjects, who are given with their reasons."""
    by_reason: dict[str, list[str]] = {}
    for subject, reason in missing.items():
        by_reason.setdefault(reason, []).append(subject)
    named = [f"subject {listing(names, 100)}: {reason}" for reason, names in by_reason.items()]
    return [
        f"Recordings are missing from the analysis ({'; '.join(named)}). If that is meant, list the "
        "subjects that you want under the recipe's `subjects`."
    ]

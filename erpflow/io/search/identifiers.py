"""Compare the names of subjects, sessions and runs, and combine labels from several sources."""

import re
from typing import Any

import numpy as np

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, listing


def normalise_id(name: str) -> str:
    """Reduce a name to a form in which `sub-01`, `S01`, `01`, `1` and `1.0` are equal."""
    bare = re.sub(
        r"^(subject|subj|sub|run|ses)[-_ ]|^(subject|subj|sub|s)(?=[0-9])", "", name.casefold()
    )
    return re.sub(r"(?<![0-9.])0+(?=[0-9])", "", re.sub(r"^([0-9]+)[.,]0+$", r"\1", bare))


def find_rows_by_name(name: str, column: np.ndarray) -> np.ndarray:
    """Return the indices of the rows of `column` that hold this name.

    If no row spells it exactly, one other spelling is accepted, such as `sub-01` for `1`.
    """
    if (exact := column == name).any():
        return np.flatnonzero(exact)
    alike = [text for text in dict.fromkeys(column) if normalise_id(text) == normalise_id(name)]
    if len(alike) > 1:
        raise ErpflowError(
            f"{name!r} could be any of {listing(alike)}.", "Spell it as in the files."
        )
    return np.flatnonzero(np.isin(column, alike))


def combine_labels(labels: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    """Combine two sets of labels.

    If one name has different values, the later gains an underscore.
    """
    joined = dict(labels)
    for name, values in more.items():
        while name in joined and not np.array_equal(
            as_text(np.ravel(joined[name])), as_text(np.ravel(values))
        ):
            name += "_"
        joined.setdefault(name, values)
    return joined

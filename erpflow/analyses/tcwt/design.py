"""Decide from the labels which trials of a t-CWT model are compared, and which are exchanged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from erpflow.analyses.tcwt.maths.blocks import Exchange, confounding, separated
from erpflow.core.errors import ErpflowError

_UNEVEN = 0.01  # This is Cramér's V of 0.1, squared.


@dataclass(frozen=True, eq=False)
class Comparison:
    """This says how the two classes of one model are compared. Arrays have the shape (trial,)."""

    exchange: Exchange
    """The tests keep to these blocks, and the relabellings follow this rule."""
    blocks: np.ndarray | None = None
    """The model, its AUC and its error rates allow for these blocks, if there are any."""
    within: tuple[str, ...] = ()
    """These labels form `blocks`."""
    whole: str = ""
    """If each subject or left-out run has only one class, this is the name of that label."""

    def of(self, rows: np.ndarray) -> "Comparison":
        """Return the same comparison for the trials in the mask `rows`."""
        blocks = None if self.blocks is None else self.blocks[rows]
        return Comparison(self.exchange.of(rows), blocks, self.within, self.whole)


def comparison_of(
    classes: np.ndarray,
    subjects: np.ndarray,
    given: dict[str, np.ndarray],
    left_out: dict[str, np.ndarray],
    whose: str,
) -> Comparison:
    """Return the comparison for one model's trials.

    `given` holds the values (trial,) of each label of the option `blocks`, and `left_out` those of
    the label that the validation leaves out, if any. Subjects are always blocks of the tests. They
    are blocks of the model too if it has other blocks, or if their shares of the classes differ.
    """
    n, subject = classes.size, {"subject": subjects}
    by_subject = _codes(subject, n)
    if not classes.any():
        return Comparison(Exchange(by_subject))
    if separated(classes, by_subject):
        codes = _codes(given, n)
        _check_comparable(classes, codes, list(given), whose)
        # Subjects are exchanged only with those who took part in the same blocks.
        attended = pd.crosstab(by_subject, codes).to_numpy() > 0
        alike = np.unique(attended, axis=0, return_inverse=True)[1].ravel()
        return _within(Exchange(alike[by_subject], by_subject), given, "subject")

    outer, inner = _codes(subject | given, n), _codes(subject | given | left_out, n)
    _check_comparable(classes, outer, list(given), whose)
    if inner.max() + 1 == n:  # The left-out label only numbers the trials.
        inner, left_out = outer, {}
    exchange, whole = Exchange(inner), ""
    if separated(classes, inner):
        exchange, whole, left_out = Exchange(outer, inner), next(iter(left_out)), {}
    labels = given | {name: values for name, values in left_out.items() if name != "subject"}
    if _codes(labels, n).any() or confounding(classes, by_subject) > _UNEVEN:
        labels = subject | labels
    return _within(exchange, labels, whole)


def _within(exchange: Exchange, labels: dict[str, np.ndarray], whole: str) -> Comparison:
    """Return a comparison within those of the labels that have more than one value."""
    varying = {name: values for name, values in labels.items() if len(set(values)) > 1}
    blocks = _codes(varying, exchange.blocks.size) if varying else None
    return Comparison(exchange, blocks, tuple(varying), whole)


def _codes(labels: dict[str, np.ndarray], n: int) -> np.ndarray:
    """Number the combinations of the labels' values in order of appearance, for `n` trials."""
    codes = np.zeros(n, int)
    for values in labels.values():
        codes = pd.factorize(codes * n + pd.factorize(values)[0])[0]
    return codes


def _check_comparable(
    classes: np.ndarray, blocks: np.ndarray, names: Sequence[str], whose: str
) -> None:
    if separated(classes, blocks):
        raise ErpflowError(
            f"for {whose}, no {' and '.join(names)} has both classes, so they cannot be compared "
            "within blocks.",
            "If each class has several runs of its own, remove `blocks` and use "
            "`validate: {leave_out: run}`, which relabels whole runs.",
            "blocks",
        )

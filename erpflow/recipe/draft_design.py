"""Choose the conditions of a draft, and a contrast that has enough observations for a test."""

import re
from collections import Counter
from itertools import combinations
from typing import Any, NamedTuple

import pandas as pd

from erpflow.core.dataset import as_text
from erpflow.core.errors import listing
from erpflow.core.names import matches, natural_order, normalise_text
from erpflow.io.header import UNLABELLED
from erpflow.recipe.draft_text import Line

_NO_STIMULUS = re.compile(
    r"(response|comment|new segment|syncstatus|sync on|time 0|boundary|edge|bad|rt|resp|button"
    r"|keypress|start|stop|end|pause|impedance|recording|blink|saccade)(?![a-z])",
    re.IGNORECASE,
)
_CONTROL = re.compile(r"standard|control|neutral|non-?target", re.IGNORECASE)
_MOST_CONDITIONS = 6
_RAREST_SHARE = 0.05  # This is a share of the count of the most frequent event.
_BOOKKEEPING = (
    "subject",
    "condition",
    "event",
    "run",
    "session",
    "tag",
    "stamp",
    "trial_number",
    "trial_onset",
    "source_trial_number",
    "recorded_trial_number",
    "recorded_trial_onset",
)
FEWEST_UNITS = 3
"""A draft has a test only with this many subjects, or this many trials per level of one subject."""


class Comparison(NamedTuple):
    """Describe what a draft tests."""

    by: str
    """The label whose levels are compared."""
    levels: tuple[str, ...]
    """Two levels to compare, or one level to test against zero."""

    @property
    def contrast(self) -> Any:
        """Return the option `contrast`: `a - b`, or weights if a name could be read as a minus."""
        if any(re.search(r"[-−–]\s|\s[-−–]|^-$", level) for level in self.levels):
            return dict(zip(self.levels, (1, -1), strict=False))
        return " - ".join(self.levels)


def conditions_line(events: list[str], continuous: bool) -> Line:
    """Return the `conditions` key for these event labels from the files.

    Only a comment is returned if the labels can serve as conditions without change.
    """
    counts = Counter(normalise_text(label) for label in events if label.strip())
    if len(counts) > _MOST_CONDITIONS:
        families: Counter[str] = Counter()
        for label, n in counts.items():
            head, slash, _ = label.partition("/")
            families[f"{head}/*" if slash and head != "Stimulus" else label] += n
        patterns = families if 1 < len(families) <= _MOST_CONDITIONS else counts
    else:
        patterns = counts
    counts_text = listing((f"{label} ({n:,})" for label, n in patterns.most_common()), 20)
    unchanged = Line("", comment=f"The files' own labels serve as conditions: {counts_text}.")
    chosen = list(patterns)
    if continuous:
        stimuli = [label for label, _ in patterns.most_common() if not _NO_STIMULUS.match(label)]
        ranked = stimuli or [label for label, _ in patterns.most_common()]
        frequent = [
            each for each in ranked if patterns[each] >= _RAREST_SHARE * patterns[ranked[0]]
        ]
        chosen = sorted(frequent[:_MOST_CONDITIONS], key=natural_order)
    elif patterns is counts:
        return unchanged
    # A star in a label would be read as a pattern, and take in other events.
    if any(matches(p, label) and p != label for p in chosen if p in counts for label in counts):
        return unchanged
    names = [p.removeprefix("Stimulus/") if p in counts else p.removesuffix("/*") for p in chosen]
    if len(set(names)) < len(names) or not all(names):
        names = chosen
    comment_text = (
        f"Assumed: the most frequent stimulus events are the conditions. Events: {counts_text}. "
        if continuous
        else f"Labels were grouped by their first part: {counts_text}. "
    )
    comment_text += "The names on the left are yours to change, here and in the contrast."
    return Line("conditions", dict(zip(names, chosen, strict=True)), comment_text)


def factors(labels: pd.DataFrame) -> list[str]:
    """Return the other labels that split the observations into a few levels.

    A label is left out if it has missing values, or splits them in the same way as `condition`.
    """
    grouping = pd.factorize(as_text(labels["condition"]))[0].tolist()
    return [
        str(name)
        for name, column in labels.items()
        if name not in _BOOKKEEPING
        and "" not in (levels := set(as_text(column)))
        and 1 < len(levels) <= _MOST_CONDITIONS
        and pd.factorize(as_text(column))[0].tolist() != grouping
    ]


def choose_comparison(labels: pd.DataFrame, named: list[str]) -> Comparison | None:
    """Choose two levels to compare if possible, or else one condition to test against zero.

    `labels` has one row per usable observation, and `named` lists the labels that came from file
    names. None is returned if there are too few observations for any test.
    """
    present = set(as_text(labels["condition"]))
    others = [name for name in factors(labels) if present == {UNLABELLED} or name in named]
    candidates = ["condition"] if len(present) > 1 else [*others, "condition"]
    for by in candidates:
        values = as_text(labels[by])
        cells = pd.crosstab(as_text(labels["subject"]), values)
        in_order = [level for level in dict.fromkeys(values) if level]
        # Trials come in a random order, whereas the order of averages was chosen and is kept.
        if len(labels) > cells.size:
            in_order.sort(key=natural_order)
        ranked = sorted(in_order, key=lambda level: -cells[level].sum())[:12]
        for pair in combinations(ranked, 2):
            if _has_enough_data(cells[list(pair)]):
                # The rarer level comes first, and one that is named as a control last.
                order = sorted(pair, key=lambda x: (bool(_CONTROL.search(x)), cells[x].sum()))
                return Comparison(by, tuple(order))
        if by == "condition" and ranked and _has_enough_data(cells[ranked[:1]]):
            return Comparison(by, (ranked[0],))
    return None


def _has_enough_data(cells: pd.DataFrame) -> bool:
    """Return whether a table (subject, level) of counts has enough observations for a test."""
    if len(cells) == 1:
        return bool(cells.min(axis=None) >= FEWEST_UNITS)
    has = cells[cells.any(axis=1)] > 0
    if has.sum(axis=1).max() == 1:
        return bool(has.sum().min() >= FEWEST_UNITS)
    return bool(has.all(axis=1).sum() >= max(FEWEST_UNITS, len(has) / 2))

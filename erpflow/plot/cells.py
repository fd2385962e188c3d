"""Read `by` and `where`, and say what a plot averages over and whom it leaves out."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import as_text, find_label, kept, label_names, label_values
from erpflow.core.errors import ErpflowError, errors_at_option, in_words, listing
from erpflow.core.holds import site_label
from erpflow.engine.tables import labels
from erpflow.ops.overview import level_names
from erpflow.ops.preprocessing.select import rows_where
from erpflow.plot import kit, sampled

Where = dict[str, Any] | None
"""A selection by labels as `select` takes it, such as `{"session": "post"}`."""
_LINE = 44  # characters in a line of notes
_MOST_NAMED = 3


@dataclass
class Cells:
    """The observations that a plot shows, and what its title must say about them."""

    waves: xr.Dataset
    """The observations, with a lazy signal. The label `condition` holds the levels to draw."""
    notes: list[str] = field(default_factory=list)
    """What was selected, averaged over and left out."""
    lacking: dict[str, list[tuple[str, str]]] = field(default_factory=dict)
    """For each subject, the pairs of a level and a part of it, such as a session, that it lacks."""
    changed: bool = False
    """Whether the stored means are not those of these observations."""
    pooled: list[str] = field(default_factory=list)
    """The labels that vary within a subject's level."""

    def remarks(self) -> list[str]:
        """Return the notes, and name the subjects whose means lack a part."""
        if len(self.lacking) != 1:
            who = listing(self.lacking, _MOST_NAMED)
            return self.notes + [f"subjects {who} lack some cells"] * bool(self.lacking)
        ((subject, gaps),) = self.lacking.items()
        return [*self.notes, f"{subject} lacks {listing([f'{p}/{n}' for n, p in gaps], 2)}"]

    def for_contrast(self, weights: sampled.Weights) -> tuple[xr.Dataset, list[str]]:
        """Return the usable waves of a contrast, and its notes.

        A subject whose averages lack one of its cells is left out, as `anova` does.
        """
        usable = sampled.usable_waves(sampled.per_subject(self.waves))
        if "subject" not in usable.coords:
            return usable, self.notes
        subjects, names = (label_values(usable, name) for name in ("subject", "condition"))
        held = {s: set(names[subjects == s]) & set(weights) for s in dict.fromkeys(subjects)}
        paired = any(len(own) == len(weights) for own in held.values())
        gone = [s for s, own in held.items() if paired and 0 < len(own) < len(weights)]
        uneven = [s for s, gaps in self.lacking.items() if any(n in weights for n, _ in gaps)]
        if "n_trials" not in self.waves or len(set(held) - {*gone, *uneven}) < 2:
            notes = self.remarks()
        else:
            notes, gone = self.notes, list(dict.fromkeys(gone + uneven))
            usable = usable.isel(observation=np.flatnonzero(~np.isin(subjects, uneven)))
        return usable, notes + [f"without {listing(gone, _MOST_NAMED)} (incomplete)"] * bool(gone)


def choose(
    data: xr.Dataset,
    picks: list[int] | None,
    by: kit.Names = None,
    where: Where = None,
    subject: str | None = None,
) -> Cells:
    """Return the cells of trials, averages or a measure at the picked channels, or at all.

    Among several subjects, a subject's level is left out if a picked channel is bad in it.
    """
    some = kit.observations(data if picks is None else data.isel(channel=picks), subject)
    notes = []
    if where:
        table = pd.DataFrame({name: some[name].values for name in label_names(some)})
        rows, text = rows_where(table, where)
        some, notes = some.isel(observation=np.flatnonzero(rows)), [text]
    if by is not None:
        factors = read_by(by, label_names(some))
        known = np.all([label_values(some, name) != "" for name in factors], axis=0)
        if not known.any():
            raise ErpflowError(f"{in_words(factors)} has no values.", "Choose another label.", "by")
        notes += [f"without those of unknown {listing(factors)}"] * (not known.all())
        some = some.isel(observation=np.flatnonzero(known))
    names = level_names(some) if by is None else sampled.joined_labels(some, " × ".join(factors))
    subjects = (
        label_values(some, "subject") if "subject" in some.coords else np.full(len(names), "")
    )
    several, changed = len(set(subjects)) > 1, by is not None or bool(where)
    if picks is not None and several and "bad" in some:
        marks = pd.Series(some["bad"].astype(bool).any("channel").values)
        bad = marks.groupby([subjects, names]).transform("any").to_numpy()
        # The mean of one remaining subject would get a band over trials.
        if bad.any() and len(set(subjects[~bad])) > 1:
            who = listing(dict.fromkeys(subjects[bad]), _MOST_NAMED)
            notes, changed = [*notes, f"without {who} where marked bad"], True
            some = some.isel(observation=np.flatnonzero(~bad))
            subjects, names = subjects[~bad], names[~bad]
    lacking: dict[str, list[tuple[str, str]]] = {}
    if pooled := _pooled_labels(some, subjects, names):
        notes.append(f"mean over {in_words(pooled)}")
        if several:
            some = kit.computed(some)
            parts = sampled.joined_labels(some, " × ".join(pooled))
            rows = pd.DataFrame({"subject": subjects, "level": names, "part": parts})
            for level, own in rows[np.asarray(kept(some))].groupby("level"):
                for who, held in own.groupby("subject")["part"]:
                    for part in sorted(set(own["part"]) - set(held)):
                        lacking.setdefault(str(who), []).append((str(level), part))
    return Cells(sampled.with_levels(some, names), notes, lacking, changed, pooled)


def of_signal(
    data: xr.Dataset, picks: list[int] | None, by: kit.Names, where: Where, subject: str | None
) -> Cells | None:
    """Return what `choose` does, or None for a result that has nothing but its stored means."""
    if by is None and not where and (kit.is_test(data) or not kit.has_observations(data)):
        return None
    return choose(data, picks, by, where, subject)


def pooling_notes(data: kit.Data, subject: str | None) -> list[str]:
    """Return what a signal's means of conditions are averaged over, and who lacks a part."""
    chosen = of_signal(kit.as_dataset(data), None, None, None, subject)
    return chosen.remarks() if chosen else []


def _pooled_labels(data: xr.Dataset, subjects: np.ndarray, names: np.ndarray) -> list[str]:
    """Return the labels of the design that vary within one subject's level."""
    design = [*data.attrs.get("averaged_by", ()), "session", "condition"]
    design += [*data.attrs.get("wave_labels", ()), site_label(data)]
    return [
        name
        for name in dict.fromkeys(design)
        if name in label_names(data)
        and name != "trial"
        and pd.Series(label_values(data, name)).groupby([subjects, names]).nunique().max() > 1
    ]


def read_by(by: str | Sequence[str], known: Sequence[str]) -> list[str]:
    """Return the labels that `by` names, as the data spells them."""
    wanted = by.split(" × ") if isinstance(by, str) else list(by)
    if not wanted:
        raise ErpflowError("`by` is empty.", "Name at least one label, or leave it out.", "by")
    with errors_at_option("by"):
        return list(dict.fromkeys(find_label(str(name), known) for name in wanted))


def band_note(waves: xr.Dataset) -> list[str]:
    """Return a note if an interval is over one subject's averages, and not over its trials."""
    names = label_values(waves, "condition")
    is_odd = "n_trials" in waves and len(set(labels(waves, "subject"))) < 2
    return ["interval over averages, not trials"] * (is_odd and len(set(names)) < len(names))


def titled(title: str, notes: Sequence[str]) -> str:
    """Return a title with its notes on the lines below it."""
    return "\n".join(filter(None, [title, *textwrap.wrap("; ".join(notes), _LINE)]))


@contextmanager
def advice_on_labels(table: Any, asked: Any) -> Iterator[None]:
    """Point to `by` and `where` if the conditions that were asked for are another label's values.

    `table` is a step, or a table of its labels.
    """
    try:
        yield
    except ErpflowError as error:
        if isinstance(table, xr.Dataset):
            some = kit.observations(table) if kit.has_observations(table) else xr.Dataset()
            table = {name: some[name].values for name in label_names(some)}
        words = (
            re.split(r" [-−] ", asked) if isinstance(asked, str) else np.ravel(list(asked or ()))
        )
        words = [str(word).strip() for word in words]
        for name in table if words and error.problem.startswith("there is no") else ():
            if set(words) <= set(as_text(table[name])):
                remedy = (
                    f'{words[0]!r} is a value of the label {name}. Give `by="{name}"` to compare '
                    f'its values, or `where={{"{name}": "{words[0]}"}}` to keep one.'
                )
                raise ErpflowError(error.problem, remedy, error.option) from None
        raise

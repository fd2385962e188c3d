"""Combine the cells of a test into the marginal means of some of its factors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import label_values
from erpflow.core.errors import ErpflowError, in_words
from erpflow.engine.tables import labels
from erpflow.methods import student
from erpflow.ops.preprocessing.select import rows_where
from erpflow.plot import cells, kit, sampled

_AVERAGES = "Give the step that was tested, which has all the labels."


@dataclass(frozen=True)
class Margins:
    """The levels that are drawn of a test. Each is the mean of some cells, which count equally."""

    members: dict[str, list[str]]
    """The test's cells in each level."""
    notes: list[str]
    """What was selected and averaged over."""

    def weights(self, contrast: sampled.Weights) -> sampled.Weights:
        """Return the weights of the cells in a contrast of these levels."""
        own = self.members
        return {cell: w / len(own[name]) for name, w in contrast.items() for cell in own[name]}

    def relabelled(self, waves: xr.Dataset) -> xr.Dataset:
        """Return those of the `tested_waves` that lie in these levels, under the levels' names."""
        level = {cell: name for name, own in self.members.items() for cell in own}
        names = np.array([level.get(cell, "") for cell in labels(waves, "condition")], object)
        return sampled.with_levels(waves, names).isel(observation=np.flatnonzero(names != ""))

    def means(self, test: xr.Dataset, picks: list[int] | None = None) -> xr.Dataset:
        """Return `erp` and `erp_ci` along (level, channel, epoch_time).

        With `picks`, the one channel is their mean, and has a band if the observations are found.
        """
        each = [self.weights({name: 1.0}) for name in self.members]
        found = kit.means(test).drop_dims("level").assign_coords(level=list(self.members))
        if picks is None:
            erp = np.array([sampled.weighted_means(test, weights) for weights in each])
            half = erp * np.nan
        else:
            erp, half = np.stack(combined(test, picks, each), axis=1)[:, :, None]
            found = found.isel(channel=picks[:1])
        dims = ("level", "channel", "epoch_time")
        return found.assign(erp=(dims, erp), erp_ci=(dims, half))


def factors(test: xr.Dataset) -> dict[str, list[str]]:
    """Return each factor's value in each of a test's cells, or nothing if their names hide it."""
    names, levels = str(test.attrs.get("by", "")).split(" × "), labels(test, "level")
    if len(names) == 1:
        return {names[0]: levels} if names[0] else {}
    rows = []
    for parts in (level.split("/") for level in levels):
        if (extra := len(parts) - len(names)) > 0 and "condition" in names:
            own = slice(start := names.index("condition"), start + extra + 1)
            if "/".join(parts[own]) in test.attrs.get("conditions", ()):
                parts[own] = ["/".join(parts[own])]
        if len(parts) != len(names):
            return {}
        rows.append(parts)
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}


def of_test(
    test: xr.Dataset, by: kit.Names, where: cells.Where, family: str | None
) -> Margins | None:
    """Return the levels that the arguments ask of a test, or None if they are its own cells."""
    if not kit.is_test(test):
        return None
    table = pd.DataFrame(factors(test))
    if by is None and family is not None and test.attrs.get("design") == "anova":
        effect = str(test.attrs.get("family", "")).split(":")
        by = effect if set(effect) <= set(table) else None
    if by is None and not where:
        return None
    if table.empty:
        raise ErpflowError("this test does not keep the labels of its cells.", _AVERAGES)
    levels, notes = np.array(labels(test, "level"), object), []
    try:
        chosen = list(table) if by is None else cells.read_by(by, list(table))
        if where:
            rows, text = rows_where(table, where)
            table, levels, notes = table[rows], levels[rows], [text]
    except ErpflowError as error:
        if not error.problem.startswith("there is no label"):
            raise
        remedy = f"This test keeps only {in_words(list(table))}. {_AVERAGES}"
        raise ErpflowError(error.problem, remedy, error.option) from None
    if chosen == list(table) and not where:
        return None
    names = table[chosen].agg("/".join, axis=1).to_numpy()
    if pooled := [name for name in table if table[name].groupby(names).nunique().max() > 1]:
        notes.append(f"mean over {in_words(pooled)}")
    return Margins({name: list(levels[names == name]) for name in dict.fromkeys(names)}, notes)


def observed(
    data: xr.Dataset,
    picks: list[int],
    by: kit.Names,
    where: cells.Where,
    family: str | None,
    subject: str | None = None,
) -> cells.Cells | None:
    """Return the cells of any step, or None for a test whose observations are not found."""
    if not kit.is_test(data):
        return cells.choose(data, picks, by, where, subject)
    margin = of_test(data, by, where, family)
    if (waves := sampled.tested_waves(data, picks)) is None:
        return None
    waves = kit.observations(margin.relabelled(waves) if margin else waves, subject)
    return cells.Cells(waves, margin.notes if margin else [], changed=True)


def combined(test: xr.Dataset, picks: list[int], each: list[sampled.Weights]) -> list[np.ndarray]:
    """Return each weighted sum of cells and half of its 95% interval, of shape (2, epoch_time).

    The interval is NaN unless the tested observations are found. Its variance is pooled over the
    groups, as in the ANOVA.
    """
    waves = sampled.tested_waves(test, picks)
    usable = None if waves is None else sampled.usable_waves(waves)
    found = []
    for weights in each:
        line = sampled.weighted_means(test, weights)[picks].mean(axis=0)
        half = np.nan if usable is None else _half(test, usable, weights)
        found.append(np.array([line, half + 0 * line]))
    return found


def _half(test: xr.Dataset, usable: xr.Dataset, weights: sampled.Weights) -> np.ndarray | float:
    names = label_values(usable, "condition")
    rows = np.flatnonzero(np.isin(names, list(weights)))
    over_subjects = test.attrs.get("sampling_unit") == "subject"
    units = label_values(usable, "subject")[rows] if over_subjects else rows
    groups: dict[frozenset[str], list[np.ndarray]] = {}
    for own in (rows[units == unit] for unit in dict.fromkeys(units)):
        value = np.array([weights[name] for name in names[own]]) @ usable["signal"].values[own, 0]
        groups.setdefault(frozenset(names[own]), []).append(value)
    n = np.array([len(group) for group in groups.values()])
    if sum(map(len, groups)) != len(weights) or n.min() < 2:
        return np.nan
    mean = np.array([np.mean(group, axis=0) for group in groups.values()])
    squares = np.array([len(group) * np.var(group, axis=0) for group in groups.values()])
    found = student.contrast_of_means(n, mean, squares, np.ones(n.size), False)
    return found.standard_error * student.critical_t(0.05, found.df, student.BOTH)

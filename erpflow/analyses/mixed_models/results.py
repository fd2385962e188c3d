"""Build the result of `lmm` from its fits, with the means that the report draws."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.mixed_models.design import MixedDesign
from erpflow.core.axes import channel_names
from erpflow.core.dataset import CHANNEL, TIME, as_text
from erpflow.core.errors import counted, listing
from erpflow.core.names import natural_order
from erpflow.methods import student
from erpflow.ops.chunks.blocks import group_moments
from erpflow.ops.inference.formulas import Test
from erpflow.ops.inference.statistic_maps import contrast_maps

_MOST_LEVELS = 12
_FIRST_AXIS = {
    "fixed_effect": "coefficient",
    "random_variance": "variance_of",
    "random_correlation": "correlation_of",
}


class Levels(NamedTuple):
    """These are the sets of trials whose means are shown beside the test."""

    by: str
    """This names the labels that tell them apart."""
    names: list[str]
    """These are their names."""
    level_of: np.ndarray
    """This is each observation's place in `names`, or -1."""


def shown_levels(design: MixedDesign, test: Test, labels: pd.DataFrame, keep: np.ndarray) -> Levels:
    """Return the cells of the tested factors or, if there are none, the conditions.

    A tested covariate with two values counts as a factor.
    """
    model = design.model
    named = {n for each in model.margins.question(test).sums for _, own in each for n in own}
    tested = [model.predictors[number] for number in sorted(named)]
    factors = [p.label for p in tested if p.levels or np.unique(p.values).size == 2]
    for by in (factors, ["condition"]):
        if not by or not set(by) <= set(labels):
            continue
        cells = zip(*(as_text(labels[name]) for name in by), strict=True)
        values = np.array(["/".join(cell) if all(cell) else "" for cell in cells], dtype=object)
        names = sorted(set(values[keep]), key=natural_order)
        if len(names) <= _MOST_LEVELS and all(names):
            names = sorted(set(values) - {""}, key=natural_order)
            # A rejected trial without the label has no cell, but still counts among the losses.
            return Levels("/".join(by), names, pd.Index(names).get_indexer(values))
    return Levels("condition", ["all"], np.zeros(len(labels), int))


def level_moments(
    signal: Any, levels: Levels, subjects: np.ndarray, keep: np.ndarray
) -> tuple[Any, Any, Any]:
    """Return each level's count, mean and sum of squares, over the subjects' means.

    With one subject, they are over trials.
    """
    if len(set(subjects[keep])) == 1:
        return group_moments(signal, levels.level_of, keep)
    full = pd.factorize(subjects)[0] * len(levels.names) + levels.level_of
    listed = np.unique(full[levels.level_of >= 0])
    cell_of = np.where(levels.level_of >= 0, np.searchsorted(listed, full), -1)
    n, means, _ = group_moments(signal, cell_of, keep, listed // len(levels.names))
    return group_moments(means, listed % len(levels.names), n > 0)


def map_variables(
    maps: dict[str, np.ndarray],
    design: MixedDesign,
    moments: tuple[np.ndarray, np.ndarray, np.ndarray],
    units: np.ndarray,
    bad: np.ndarray,
) -> dict[str, Any]:
    """Return the variables of the fits, with NaN at each point that has no test.

    `maps` have the flat point as their last axis. `moments` cover the tested samples.
    """
    n, mean, squares = (each[moments[0] > 0] for each in moments)
    maps = {name: v.reshape(*v.shape[:-1], *mean.shape[1:]) for name, v in maps.items()}
    fitted = np.isfinite(maps["statistic"]) & np.isfinite(maps["p"])
    # A fit fails at a flat or missing point too, which is no fault of the optimiser.
    spread = np.sqrt(squares.sum(axis=0) / n.sum()) + np.ptp(mean, axis=0)
    error = np.where(fitted, np.sqrt(maps["random_variance"][-1] / len(design.matrix)), spread)
    size = error * np.where(fitted, np.abs(maps["statistic"]), 1.0)
    usable = np.isfinite(
        contrast_maps(student.Contrast(size, error, np.ones(())), mean, student.BOTH, units, bad)[2]
    )
    tested, singular = usable & fitted, maps.pop("singular")
    maps["p"] = np.maximum(maps["p"], np.finfo(float).tiny)
    if "estimate" in maps:
        critical = student.critical_t(0.05, maps["df"], student.BOTH)
        maps["estimate_ci"] = maps["standard_error"] * critical
    variables: dict[str, Any] = {
        name: ((_FIRST_AXIS.get(name), CHANNEL, TIME)[-v.ndim :], np.where(tested, v, np.nan))
        for name, v in maps.items()
        if len(v)
    }
    if len(design.weights) > 1:
        variables["df_effect"] = ((), float(len(design.weights)))
    return variables | {
        "singular": ((CHANNEL, TIME), singular & tested),
        "unconverged": ((CHANNEL, TIME), usable & ~fitted),
    }


def model_coords(design: MixedDesign) -> dict[str, np.ndarray]:
    """Return the names of the coefficients, the variances and any correlations."""
    variances, pairs = list[str](), list[str]()
    for grouping in design.groupings:
        variances += [f"{effect} | {grouping.name}" for effect in grouping.effects]
        for block in np.split(np.array(grouping.effects), np.cumsum(grouping.blocks)[:-1]):
            pairs += [f"{a}, {b} | {grouping.name}" for a, b in combinations(block, 2)]
    names = {
        "coefficient": design.model.names,
        "variance_of": [*variances, "Residual"],
        "correlation_of": pairs,
    }
    return {dim: np.array(own, dtype=object) for dim, own in names.items() if own}


def sample_text(design: MixedDesign, noun: str) -> str:
    """Return the size of the sample, such as "800 trials; 20 levels of subject, 40 of item"."""
    first, *rest = design.groupings
    sizes = [f"{first.n_levels:,} levels of {first.name}"]
    sizes += [f"{each.n_levels:,} of {each.name}" for each in rest]
    return f"{counted(len(design.matrix), noun)}; {', '.join(sizes)}"


def fit_counts(result: xr.Dataset) -> str:
    """Return a sentence that counts the singular fits, and those that did not converge."""
    n, singular = int(result["statistic"].count()), int(result["singular"].sum())
    failed = int(result["unconverged"].sum())
    if n + failed == 1:
        outcome = "was singular" if singular else "converged, and was not singular"
        return f"The fit {'did not converge' if failed else outcome}."
    text = f"Of {n + failed:,} fits, {singular:,} {'was' if singular == 1 else 'were'} singular"
    if singular:
        text += " (with a variance of zero or a perfect correlation) and kept"
    return text + (f", and {failed:,} did not converge." if failed else ", and all converged.")


def fit_warnings(result: xr.Dataset) -> list[str]:
    """Return a warning about the fits that did not converge, or an empty list."""
    failed = result["unconverged"].values
    if not failed.any():
        return []
    return [
        f"The model did not converge at {counted(int(failed.sum()), 'point')} on "
        f"{listing(channel_names(result, failed.any(axis=1)))}. They have no p, count as not "
        "tested, and are marked in `unconverged`. Check whether the signal there varies between "
        "trials, or write `||` for fewer correlations."
    ]

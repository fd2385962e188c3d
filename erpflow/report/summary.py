"""Findings in plain words. Each sentence claims only what its correction guarantees."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.errors import counted
from erpflow.engine import tables
from erpflow.report.wording import capitalised, number, p_value, percent, sentence, span, time

UNCORRECTED_ALPHA = 0.05
_DIRECTIONS = {"greater": "positive", "less": "negative"}


@dataclass(frozen=True)
class Verdict:
    """What one method found. `evidence` is whether it supports an effect."""

    method: str
    evidence: bool
    text: str


@dataclass(frozen=True)
class Summary:
    """A step in words: what it is about, how that was judged, and with what outcome."""

    step: str
    topic: str
    basis: list[str]
    verdicts: list[Verdict] = field(default_factory=list)

    def sentences(self) -> list[str]:
        """The summary as lines of plain text."""
        lead = " ".join([f"{self.step}: {sentence(self.topic)}", *self.basis])
        return [lead, *(f"{verdict.method}: {verdict.text}" for verdict in self.verdicts)]


def summarise(tree: xr.DataTree) -> list[Summary]:
    """A summary of each stored step of a known kind."""
    steps = {name: tables.load_step(tree, name) for name in tables.step_names(tree)}
    return [
        SUMMARIES[result.attrs["kind"]](name, result)
        for name, result in steps.items()
        if result.attrs["kind"] in SUMMARIES
    ]


def summarise_signal(step: str, result: xr.Dataset) -> Summary:
    """How much data a step holds."""
    trials = tables.trials_table(result)
    kept, dropped = int(trials["kept"].sum()), int(trials["dropped"].sum())
    topic = (
        f"{counted(result.sizes.get('level', 0), 'condition')} of "
        f"{counted(trials['subject'].nunique(), 'subject')} "
        f"on {counted(result.sizes['channel'], 'channel')}"
    )
    if not dropped:
        return Summary(step, topic, [f"{counted(kept, 'trial')} kept, none dropped."])
    lost = percent(dropped / (kept + dropped))
    return Summary(step, topic, [f"{counted(kept, 'trial')} kept, {dropped:,} ({lost}) dropped."])


def summarise_test(step: str, result: xr.Dataset) -> Summary:
    """The design of a test and the verdict of each correction."""
    clusters = tables.clusters_table(result)
    verdicts = [
        _cluster_verdict(result, row, clusters[clusters["method"] == row.method])
        if row.kind == "cluster"
        else _pointwise_verdict(result, row)
        for row in tables.methods_table(result).itertuples()
    ]
    basis = [_design(result), _scope(result), *_resampling(result.attrs)]
    return Summary(step, result.attrs["contrast"], basis, verdicts or [_uncorrected(result)])


SUMMARIES: dict[str, Callable[[str, xr.Dataset], Summary]] = {
    "signal": summarise_signal,
    "test": summarise_test,
}


def _design(result: xr.Dataset) -> str:
    sizes = dict(zip(tables.labels(result, "level"), result["n"].values.astype(int), strict=True))
    if result.attrs["design"] == "independent":
        n = ", ".join(f"{size:,} in {level}" for level, size in sizes.items())
    else:
        n = f"{min(sizes.values()):,}"
    return f"{result.attrs['design_text'].removesuffix('.')} (n = {n})."


def _scope(result: xr.Dataset) -> str:
    times = tables.milliseconds(result["time"])
    untested = int(result["statistic"].isnull().sum())
    text = (
        "It covers "
        f"{counted(result['statistic'].size - untested, 'point')} on "
        f"{counted(result.sizes['channel'], 'channel')} {span(times[0], times[-1])}"
    )
    if "alpha" in result.attrs:
        text += f", at alpha = {result.attrs['alpha']:g}"
    if untested:
        text += f"; {untested:,} more could not be tested (flat, missing or marked bad)"
    if direction := _DIRECTIONS.get(result.attrs["tail"]):
        text += f". It can find only {direction} effects"
    return f"{text}."


def _resampling(attrs: dict[str, Any]) -> list[str]:
    if "n_resamples" not in attrs:
        return []
    size, smallest = f"{attrs['n_resamples']:,}", attrs["smallest_p"]
    if attrs["enumerated"]:
        how = f"use all {size} relabellings" + (" and are exact" if attrs["exact"] else "")
    else:
        how = f"use a random sample of {size} relabellings, the observed one included"
    said = [f"Permutation p-values {how}; the smallest attainable is {p_value(smallest)}."]
    if smallest > attrs["alpha"]:
        said.append("That is above alpha, so no permutation method could have found an effect.")
    if not attrs["exact"]:
        said.append("Relabellings are not equally likely under this null, so p is approximate.")
    return said


def _named(method: Any) -> str:
    """The method in words, after the name that the recipe gave it, if any."""
    if method.method != method.kind:
        return f"{method.method}, {method.description}"
    return capitalised(method.description)


def _cluster_verdict(result: xr.Dataset, method: Any, clusters: pd.DataFrame) -> Verdict:
    found = clusters[clusters["significant"].astype(bool)]
    if clusters.empty:
        return Verdict(_named(method), False, "No evidence of an effect: no cluster formed.")
    tally = f"{len(found) or 'none'} of {counted(len(clusters), 'cluster')} significant"
    tally += f", smallest p = {p_value(clusters['p_adjusted'].min())}"
    if found.empty:
        return Verdict(_named(method), False, f"No evidence of an effect ({tally}).")
    best = found.iloc[0]
    text = (
        f"There is evidence of an effect ({tally}). The strongest cluster is "
        f"{'positive' if best['mass'] > 0 else 'negative'} and lies "
        f"{span(best['start_ms'], best['end_ms'])} on {counted(best['n_channels'], 'channel')}. "
        "That describes the cluster: its p does not establish where or when the effect occurs."
    )
    return Verdict(_named(method), True, text)


def _pointwise_verdict(result: xr.Dataset, method: Any) -> Verdict:
    significant = tables.plane(result["significant"].sel({"method": method.method}))
    earned = significant & ~tables.outright(result, method.method)
    free = ""
    if method.n_outright:
        which = "point" if method.n_outright == 1 else f"{method.n_outright:,} points"
        free = (
            f" The method {'also ' if earned.any() else ''}rejects the strongest {which} "
            "outright, whatever the data; that is no evidence of an effect."
        )
    if not earned.any():
        p = p_value(method.smallest_p_adjusted)
        text = "No evidence of an effect" + (f" (smallest adjusted p = {p})." if p else ".")
        return Verdict(_named(method), False, text + free)
    times = tables.milliseconds(result["time"])[earned.any(axis=0)]
    text = (
        f"{earned.sum():,} of {counted(method.n_tested, 'point')} "
        f"{'is' if earned.sum() == 1 else 'are'} significant, on "
        f"{counted(int(earned.any(axis=1).sum()), 'channel')} {span(times[0], times[-1])}; "
        f"{_strongest(result, earned, method.method)}.{free}{_guarantee(method)}"
    )
    return Verdict(_named(method), True, text)


def _strongest(result: xr.Dataset, among: np.ndarray, method: str) -> str:
    strength = np.where(among, np.abs(tables.plane(result["statistic"])), -1)
    channel, sample = np.unravel_index(strength.argmax(), strength.shape)
    point = result.isel(channel=channel, time=sample)
    p = float(point["p_adjusted"].sel({"method": method}))
    return (
        f"the strongest of them is at {point['channel'].item()}, "
        f"{time(1000 * float(point['time']))} ms "
        f"({number(float(point['estimate']))} {point['unit'].item()}, "
        f"{result.attrs['statistic_name']} = {number(float(point['statistic']))}, "
        f"adjusted p = {p_value(p)})"
    )


def _guarantee(method: Any) -> str:
    rate = percent(method.alpha)
    if method.kind.startswith("fdr"):
        return f" On average, up to {rate} of such points are false; none is assured alone."
    if method.kind == "gfwer" and method.n_outright:
        allowed = counted(method.n_outright, "false positive")
        return f" The chance of more than {allowed} is held to {rate}."
    if method.kind in ("tmax", "gfwer", "bonferroni", "holm"):
        return f" The chance of even one false positive is held to {rate}."
    return ""


def _uncorrected(result: xr.Dataset) -> Verdict:
    tested, below = int(result["p"].notnull().sum()), int((result["p"] <= UNCORRECTED_ALPHA).sum())
    if tested == 1:
        p = float(result["p"].min())
        text = f"The one tested point has an uncorrected p of {p_value(p)}."
        return Verdict("Uncorrected", p <= UNCORRECTED_ALPHA, text)
    text = (
        f"The uncorrected p is at most {UNCORRECTED_ALPHA} at {below:,} of {tested:,} points. "
        f"About {percent(UNCORRECTED_ALPHA)} would pass by chance alone, often in long runs, so "
        "this does not show an effect. Add `correct` to the step to draw a conclusion."
    )
    return Verdict("Uncorrected", False, text)

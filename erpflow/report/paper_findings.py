"""Give the findings and the CSV tables that a paper needs of a test of a measure."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.errors import counted
from erpflow.core.kinds import result_details
from erpflow.engine.tables import labels
from erpflow.engine.tables.measures import in_milliseconds
from erpflow.engine.tables.statistics import descriptives_table, follow_up_table, statistics_table
from erpflow.ops.families import split
from erpflow.ops.inference.equivalence import tests_equivalence
from erpflow.ops.inference.result import counts_coefficients
from erpflow.report.findings_types import Summary, Verdict
from erpflow.report.paper_wording import conclusion, state_comparison, state_means, state_test

ALPHA = 0.05
"""A p is compared with this level unless `correct` has set another."""

_MOST_CHANNELS, _MOST_COMPARISONS = 8, 12


def tested_points(result: xr.Dataset) -> list[xr.Dataset]:
    """Return one family's result at each channel that was tested."""
    tested = np.flatnonzero(result["statistic"].notnull().any("time").values)
    return [result.isel(channel=place, time=0) for place in tested]


def channel_verdicts(result: xr.Dataset) -> list[Verdict]:
    """Return the uncorrected test of each channel, or nothing if there are many channels.

    A conclusion is drawn only for a measure that was taken at one site.
    """
    if "level_sd" not in result or result["statistic"].count() > _MOST_CHANNELS:
        return []
    verdicts = []
    for point in tested_points(result):
        name, p = str(point["channel"].item()), point["p"].item()
        if has_one_site_per_measure(result):
            verdicts.append(Verdict(name, p <= ALPHA, conclusion(point, p, ALPHA)))
        else:
            verdicts.append(Verdict(name, False, f"{state_test(point, p, 'uncorrected p')}."))
    return verdicts


def has_one_site_per_measure(result: xr.Dataset) -> bool:
    """Return whether a result holds a few different measures, each of them at a single site."""
    names = labels(result, "measure_name")
    return "level_sd" in result and 1 < len(set(names)) == len(names) <= _MOST_CHANNELS


def equivalence_verdict(result: xr.Dataset, title: str, method: str | None) -> Verdict:
    """Say at which of several channels equivalence is shown, with this correction or with none."""
    p = result["p"] if method is None else result["p_adjusted"].sel({"method": method})
    n, alpha = int(p.count()), result.attrs.get("alpha", ALPHA)
    found = np.array(labels(result, "channel"))[p.values.ravel() <= alpha]
    low, high = (result[f"equivalence_{end}"].values[0] for end in ("lower", "upper"))
    bounds = f"between {low:g} and {high:g} {labels(result, 'unit')[0]}".replace("-", "−").strip()
    if not found.size:
        text = (
            f"At no channel is the effect shown to lie {bounds}. That is no evidence of an effect."
        )
        return Verdict(title, False, text)
    if found.size == n:
        text = f"There is evidence that the effect lies {bounds} at all {counted(n, 'channel')}."
        return Verdict(title, True, text, "A claim about all of them together needs no correction.")
    where = f"{found.size:,} of {counted(n, 'channel')} ({', '.join(found)})"
    if method is None:
        text = (
            f"The uncorrected p for an effect {bounds} is at most {alpha:g} at {where}. To claim "
            "equivalence at only some channels, add `correct: {methods: holm}` to the step."
        )
        return Verdict(title, False, text)
    return Verdict(title, True, f"There is evidence that the effect lies {bounds} at {where}.")


def describe_cells(result: xr.Dataset) -> list[str]:
    """Return a sentence with the means of a factorial design's cells, if it is of one channel."""
    if "level_sd" not in result or len(points := tested_points(split(result)[0][1])) != 1:
        return []
    return [f"The cells have these means: {text}."] if (text := state_means(points[0])) else []


def describe_equivalence(result: xr.Dataset) -> list[str]:
    """Return a sentence on what a small p means in an equivalence test, or nothing for another."""
    text = "This is an equivalence test: a small p means that the effect lies within the bounds."
    return [text] if tests_equivalence(result) else []


def describe_latency_against_zero(result: xr.Dataset) -> list[str]:
    """Return a caution if one condition's latency, in ms, was tested against zero."""
    is_plain = result.attrs["design"] == "one-sample" and not counts_coefficients(result)
    if not is_plain or tests_equivalence(result) or "ms" not in labels(result, "unit"):
        return []
    return [
        "A latency lies within its window even in noise, so its test against zero and its d show "
        "no effect; report its mean and SD."
    ]


def follow_up_summaries(step: str, result: xr.Dataset) -> Iterator[Summary]:
    """Yield a summary of each family of follow-up comparisons, at each of a few channels."""
    if "follow_up_t" not in result:
        return
    result, n = in_milliseconds(result), result.sizes["channel"]
    if n > _MOST_CHANNELS:
        text = f"The comparisons at the {n:,} channels are in the table {step}_follow_up.csv."
        yield Summary(step, "Follow-up comparisons", [text])
        return
    for place, channel in enumerate(labels(result, "channel")):
        frame = follow_up_table(result.isel(channel=[place]))
        for family, rows in frame.groupby("family", sort=False):
            title = f"Follow-up of {str(family).replace(':', ' × ')}"
            title += f" ({channel})" if n > 1 else ""
            yield _summarise_family(step, title, rows, result.attrs.get("alpha", ALPHA))


def _summarise_family(step: str, title: str, rows: pd.DataFrame, alpha: float) -> Summary:
    n_found = int((rows["p_holm"] <= alpha).sum())
    basis = [
        f"Holm's correction covers this family of {counted(len(rows), 'comparison')}, of which "
        f"{n_found or 'none'} {'are' if n_found > 1 else 'is'} significant. The intervals are not "
        "corrected."
    ]
    if len(rows) > _MOST_COMPARISONS:
        rows = rows.sort_values("p", kind="stable").head(_MOST_COMPARISONS)
        basis.append(f"The {_MOST_COMPARISONS} with the smallest p follow; the table has all.")
    verdicts = [
        Verdict(
            f"{row.pair}, at {row.at}" if row.at else str(row.pair),
            bool(row.p_holm <= alpha),
            state_comparison(row),
        )
        for row in rows.itertuples()
    ]
    return Summary(step, title, basis, verdicts)


def statistics_in_words(result: xr.Dataset) -> pd.DataFrame:
    """Return the table of statistics with the column `text`, which states each uncorrected test."""
    families = [one for _, one in split(in_milliseconds(result))]
    points = [
        one.isel(channel=place, time=0)
        for place in range(result.sizes["channel"])
        for one in families
    ]
    texts = ["" if np.isnan(p := one["p"].item()) else state_test(one, p) for one in points]
    return statistics_table(result).assign(text=texts)


result_details(
    "level_sd", tables={"descriptives": descriptives_table, "statistics": statistics_in_words}
)
result_details("follow_up_t", tables={"follow_up": follow_up_table})

"""Build the tables of a test's section from the same data frames as the CSV files."""

import importlib
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.displays import display_modules, find_display
from erpflow.engine.tables import labels
from erpflow.engine.tables.effects import (
    by_family,
    clusters_table,
    effects_table,
    methods_table,
    points_table,
)
from erpflow.ops.families import family_dimension
from erpflow.report.blocks import paragraph
from erpflow.report.markup import Block
from erpflow.report.number_format import count, number, p_value, time
from erpflow.report.summary import MOST_SUBJECTS, level_noun
from erpflow.report.table import MOST_ROWS, Column, table
from erpflow.report.whole_maps import of_whole_maps, point_noun


def families(result: xr.Dataset, step: str) -> Block:
    """Return a table of the smallest adjusted p of each correction, per effect or subject.

    Without a correction, the result is a sentence that says so.
    """
    dimension = str(family_dimension(result))
    n = result.sizes[dimension]
    capped = dimension == "subject" and n > MOST_SUBJECTS
    rest = f" The first {MOST_SUBJECTS} of {n:,} subjects are drawn below." if capped else ""
    if "method" not in result.dims:
        return paragraph(f"Each {dimension} is tested on its own, without correction.{rest}")
    long = by_family(methods_table)(result)
    frame = long[[dimension]].drop_duplicates(ignore_index=True)
    columns = [Column(dimension, dimension.capitalize())]
    for place, method in enumerate(labels(result, "method")):
        frame[f"p{place}"] = long.loc[long["method"] == method, "smallest_p_adjusted"].to_numpy()
        columns.append(Column(f"p{place}", f"Smallest p, {method}", p_value))
    frame["found"] = (frame.drop(columns=dimension) <= result.attrs["alpha"]).any(axis=1)
    noun = point_noun(result)
    caption = (
        f"Each {dimension} is corrected on its own, over its "
        f"{'channels and times' if noun == 'point' else f'{noun}s'}. Rows are shaded "
        f"where some adjusted p is at most {result.attrs['alpha']:g}.{rest}"
    )
    source = f"tables/{step}_methods.csv"
    return table(frame, columns, caption=caption, source=source, flag="found")


def mean_scores(result: xr.Dataset) -> Block:
    """Return a table of each condition's mean classifier score, shown instead of waveforms."""
    mean, half = (result[name].values.ravel() for name in ("erp", "erp_ci"))
    frame = pd.DataFrame({"level": labels(result, "level"), "n": result["n"].values})
    columns = [
        Column("level", level_noun(result).capitalize()),
        Column("n", "n", count),
        Column("mean", "Mean score", number),
        Column("lower", "95% from", number),
        Column("upper", "95% to", number),
    ]
    caption = "A positive score means the first class of the model's contrast."
    if (over := result.attrs["erp_over"]) != "nothing":
        caption += f" The intervals are over {over}; their overlap is not a test."
    frame = frame.assign(mean=mean, lower=mean - half, upper=mean + half)
    return table(frame, columns, caption=caption)


def score_test(result: xr.Dataset, step: str) -> Block:
    """Return a table of the test of a classifier's score, which has a single point."""
    frame = points_table(result)
    columns = [
        Column("estimate", "Estimate", number),
        Column("estimate_ci", "± (95%)", number),
        Column("statistic", result.attrs["statistic_name"], number),
        Column("df", "df", "{:,.4g}".format),
        Column("p_uncorrected", "p", p_value),
        *(Column(f"p_adjusted_{m}", f"p, {m}", p_value) for m in labels(result, "method")),
    ]
    caption = "The p is valid only if these trials did not train the model."
    shown = [column for column in columns if column.name in frame]
    return table(frame, shown, caption=caption, source=f"tables/{step}_points.csv")


def methods(result: xr.Dataset, step: str) -> Block:
    """Return a table with one row per correction, with its settings and critical values."""
    frame = methods_table(result)
    statistic = result.attrs["statistic_name"]
    optional = [
        Column("n_outright", "Of which outright", lambda n: count(n) if n else ""),
        Column("smallest_p_adjusted", "Smallest adjusted p", p_value),
        Column("critical", f"Critical {statistic}", number),
        Column("cluster_threshold", f"Cluster-forming {statistic}", number),
        Column("cluster_critical", "Critical cluster", number),
    ]
    columns = [
        Column("method", "Method"),
        Column("description", "Settings", wrap=True),
        Column("n_significant", f"{point_noun(result).capitalize()}s marked", count),
        *(column for column in optional if frame[column.name].fillna(0).any()),
    ]
    return table(frame, columns, source=f"tables/{step}_methods.csv")


def effects(result: xr.Dataset, step: str, most: int = MOST_ROWS) -> Block:
    """Return a table of at most `most` significant clusters and runs of significant samples."""
    frame = effects_table(result)
    if frame.empty:
        return paragraph(f"No method found a significant {point_noun(result)} or cluster.")
    frame["remark"] = np.where(frame["outright"], "rejected outright: no evidence", "")
    clustered = frame["cluster"].notna()
    frame.loc[clustered, "remark"] = "cluster " + frame.loc[clustered, "cluster"].astype(str)
    columns = [
        Column("method", "Method"),
        *_extent_columns(result),
        *_peak_columns(result),
        Column("p_adjusted", "Adjusted p", p_value),
        *([Column("remark", "Remark")] if (frame["remark"] != "").any() else []),
    ]
    caption = (
        "One row for each significant cluster, or run of significant samples"
        f"{'' if of_whole_maps(result) else ' in a channel'}, "
        "strongest first within a method. Values at a peak overstate the effect, because the "
        "peak was picked from these data."
    )
    if "tfce" in labels(result, "method_kind"):
        caption += " The ends of a TFCE run are not established."
    source = f"tables/{step}_effects.csv"
    return table(frame, columns, caption=caption, source=source, share_by="method", most=most)


def clusters(result: xr.Dataset, step: str, most: int = 200) -> Block:
    """Return a table of at most `most` clusters, whether they are significant or not."""
    frame = clusters_table(result)
    if frame.empty:
        return paragraph("No cluster formed.")
    frame["significant"] = np.where(frame["significant"], "yes", "no")
    columns = [
        Column("method", "Method"),
        Column("cluster", "No.", count),
        Column("mass", "Mass", lambda mass: number(mass, 1)),
        Column("p_adjusted", "p", p_value),
        Column("significant", "Significant"),
        *_extent_columns(result),
    ]
    part = "time" if of_whole_maps(result) else "channel or time"
    caption = f"A cluster's p belongs to the whole cluster, not to any {part} within it."
    source = f"tables/{step}_clusters.csv"
    return table(frame, columns, caption=caption, source=source, share_by="method", most=most)


def _extent_columns(result: xr.Dataset) -> list[Column]:
    times = [
        Column("peak_ms", "Peak (ms)", time),
        Column("start_ms", "From (ms)", time),
        Column("end_ms", "To (ms)", time),
    ]
    if of_whole_maps(result):
        return [*times, Column("n_points", "Samples", count)]
    return [
        Column("peak_channel", "Peak channel"),
        *times,
        Column("n_channels", "Channels", count),
        Column("n_points", "Points", count),
    ]


def _peak_columns(result: xr.Dataset) -> list[Column]:
    units = sorted(set(labels(result, "unit")))
    estimate = [Column("estimate", f"Estimate ({units[0]})", number)]
    if len(units) > 1:
        estimate = [Column("estimate", "Estimate", number), Column("unit", "Unit")]
    if "r" in result:
        estimate = [Column("estimate", "Coefficient", number)]
    return [
        *(estimate if "estimate" in result else []),
        Column("statistic", f"Peak {result.attrs['statistic_name']}", number),
    ]


def __getattr__(name: str) -> Any:
    """Find the tables that methods add, whose code is in the methods' folders."""
    if name in ("classification", "classifier_tests") and name not in display_modules("listings"):
        return getattr(importlib.import_module("erpflow.report.moved"), name)
    return find_display("listings", name)

"""The report's tables, from the same data frames as the CSV files."""

import numpy as np
import xarray as xr

from erpflow.engine import tables
from erpflow.report.blocks import paragraph
from erpflow.report.markup import Block
from erpflow.report.table import Column, table
from erpflow.report.wording import number, p_value, time

_count = "{:,.0f}".format


def methods(result: xr.Dataset, step: str) -> Block:
    """The corrections side by side."""
    frame = tables.methods_table(result)
    statistic = result.attrs["statistic_name"]
    optional = [
        Column("n_outright", "Of which outright", lambda n: _count(n) if n else ""),
        Column("smallest_p_adjusted", "Smallest adjusted p", p_value),
        Column("critical", f"Critical {statistic}", number),
        Column("cluster_threshold", f"Cluster-forming {statistic}", number),
        Column("cluster_critical", "Critical cluster", number),
    ]
    columns = [
        Column("method", "Method"),
        Column("description", "Settings", wrap=True),
        Column("n_significant", "Points marked", _count),
        *(column for column in optional if frame[column.name].fillna(0).any()),
    ]
    return table(frame, columns, source=f"tables/{step}_methods.csv")


def effects(result: xr.Dataset, step: str) -> Block:
    """Significant clusters and runs of significant samples."""
    frame = tables.effects_table(result)
    if frame.empty:
        return paragraph("No method found a significant point or cluster.")
    frame["remark"] = np.where(frame["outright"], "rejected outright: no evidence", "")
    clustered = frame["cluster"].notna()
    frame.loc[clustered, "remark"] = "cluster " + frame.loc[clustered, "cluster"].astype(str)
    columns = [
        Column("method", "Method"),
        *_extent(result),
        Column("p_adjusted", "Adjusted p", p_value),
        *([Column("remark", "Remark")] if (frame["remark"] != "").any() else []),
    ]
    caption = (
        "One row for each significant cluster, or run of significant samples in a channel, "
        "strongest first within a method. Estimates at a peak overstate the effect, because the "
        "peak was picked from these data."
    )
    source = f"tables/{step}_effects.csv"
    return table(frame, columns, caption=caption, source=source, share_by="method")


def clusters(result: xr.Dataset, step: str) -> Block:
    """Every cluster, significant or not."""
    frame = tables.clusters_table(result)
    if frame.empty:
        return paragraph("No cluster formed.")
    frame["significant"] = np.where(frame["significant"], "yes", "no")
    columns = [
        Column("method", "Method"),
        Column("cluster", "No.", _count),
        Column("mass", "Mass", lambda mass: number(mass, 1)),
        Column("p_adjusted", "p", p_value),
        Column("significant", "Significant"),
        *_extent(result)[:6],
    ]
    caption = "A cluster's p belongs to the whole cluster, not to any channel or time within it."
    source = f"tables/{step}_clusters.csv"
    return table(frame, columns, caption=caption, source=source, share_by="method", most=200)


def _extent(result: xr.Dataset) -> list[Column]:
    units = sorted(set(tables.labels(result, "unit")))
    estimate = [Column("estimate", f"Estimate ({units[0]})", number)]
    if len(units) > 1:
        estimate = [Column("estimate", "Estimate", number), Column("unit", "Unit")]
    return [
        Column("peak_channel", "Peak channel"),
        Column("peak_ms", "Peak (ms)", time),
        Column("start_ms", "From (ms)", time),
        Column("end_ms", "To (ms)", time),
        Column("n_channels", "Channels", _count),
        Column("n_points", "Points", _count),
        *estimate,
        Column("statistic", f"Peak {result.attrs['statistic_name']}", number),
    ]

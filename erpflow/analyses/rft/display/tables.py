"""Build the report's tables of a random-field test, from the same data as the CSV files."""

import xarray as xr

from erpflow.analyses.rft import peaks, tables
from erpflow.analyses.rft.findings import (
    ALIKE,
    BLURRED,
    DESCRIPTIVE,
    sources_are_alike,
    threshold_text,
    within_components,
)
from erpflow.report.blocks import paragraph
from erpflow.report.markup import Block
from erpflow.report.number_format import count, number, p_value, time
from erpflow.report.table import Column, table

_MOST_ROWS, _MOST_SOURCES = 400, 20


def t2_intervals(result: xr.Dataset, step: str) -> Block:
    """Tabulate each run of significant samples, or say that there is none."""
    frame = tables.intervals_table(result)
    if frame.empty:
        return paragraph("No sample is significant, and so no channel, lead or source can be.")
    columns = [
        Column("start_ms", "From (ms)", time),
        Column("end_ms", "To (ms)", time),
        Column("n_samples", "Samples", count),
        Column("peak_ms", "Peak (ms)", time),
        Column("t2", "T²", number),
        Column("p_adjusted", "Adjusted p", lambda p: p_value(p) if p > 1e-300 else "< 1e-300"),
        Column("gfp", f"GFP ({tables.gfp_unit(result)})", number),
    ]
    caption = "Every sample of an interval is significant. T², p and GFP are at its peak."
    source = f"tables/{step}_intervals.csv"
    return table(frame, columns, caption=caption, source=source, most=_MOST_ROWS)


def t2_channels(result: xr.Dataset, step: str) -> Block:
    """Tabulate each channel at its largest T² among the tested samples."""
    return follow_up(result, step, "channel")


def t2_leads(result: xr.Dataset, step: str) -> Block:
    """Tabulate each lead of the `montage` at its largest T², or say that there is none."""
    if "t2_lead" not in result:
        return paragraph("No lead was tested. To test some, give `rft` a `montage`.")
    return follow_up(result, step, "lead")


def follow_up(result: xr.Dataset, step: str, noun: str) -> Block:
    """Tabulate each channel or lead at its largest T² among the tested samples.

    `noun` is "channel" or "lead".
    """
    name = "sensors" if noun == "channel" else "leads"
    tests = tables.sensors_table(result) if noun == "channel" else tables.leads_table(result)
    ranked = tests[tests["judged"]].sort_values("t2", ascending=False, kind="stable")
    times = tests[tests["significant"]].groupby(noun)["time_ms"]
    frame = ranked.drop_duplicates(noun).join(times.agg(["min", "max", "count"]), on=noun)
    frame["count"] = frame["count"].fillna(0)
    columns = [
        Column(noun, noun.title()),
        Column("t2", "T²", number),
        Column("time_ms", "At (ms)", time),
    ]
    if frame["unit"].nunique() > 1:
        columns += [Column("estimate", "Estimate", number), Column("unit", "Unit")]
    else:
        columns.append(Column("estimate", f"Estimate ({frame['unit'].iloc[0]})", number))
    caption = f"Each {noun} is shown at the peak of T², the only sample at which it was judged."
    if result.attrs["at"] != "peak":
        caption = f"Each {noun} is shown at its largest T², strongest first."
        columns.append(Column("count", "Significant samples", count))
        if frame["significant"].any():
            columns += [Column("min", "First (ms)", time), Column("max", "Last (ms)", time)]
    caption += f" {_shading(result)}{within_components(result)}"
    source = f"tables/{step}_{name}.csv"
    return table(
        frame, columns, caption=caption, source=source, most=_MOST_ROWS, flag="significant"
    )


def t2_sources(result: xr.Dataset, step: str) -> Block:
    """Tabulate the sources with the largest T², each at the time of its own maximum."""
    if "t2_source" not in result:
        return paragraph("No source was tested. To test them, put `rft_sources` after `rft`.")
    if sources_are_alike(result):
        return paragraph(f"{ALIKE} The values are in tables/{step}_sources.csv.")
    ranked = tables.sources_table(result).sort_values("t2", ascending=False, kind="stable")
    order = "These are the strongest sources, each at its largest T²."
    if (peak := peaks.main_peak(result)) is not None:
        ranked = ranked[ranked["time_ms"] == peak["time_ms"]]
        ranked = ranked.sort_values(["significant", "standardised"], ascending=False)
        order = "The significant sources come first, in the order of their standardised power."
    columns = [
        Column("x_mm", "x, right (mm)", time),
        Column("y_mm", "y, front (mm)", time),
        Column("z_mm", "z, up (mm)", time),
        Column("time_ms", "At (ms)", time),
        Column("t2", "T²", number),
        Column("current", "Size of the estimate", number),
        *([] if peak is None else [Column("standardised", "Standardised power", number)]),
    ]
    caption = (
        f"{order} {_shading(result)} {BLURRED} "
        "Sizes are in nAm (those of a normalised beamformer have no unit), and depend on the "
        "regularisation and the grid."
    )
    return table(
        ranked.drop_duplicates("source"), columns, caption=caption, most=_MOST_SOURCES,
        source=f"tables/{step}_sources.csv", flag="significant",
    )  # fmt: skip


def source_peaks(result: xr.Dataset, step: str) -> Block:
    """Tabulate the place and the breadth of the sources' peak at each tested time."""
    if (frame := peaks.peaks_table(result)).empty:
        return paragraph("No peak was located.")
    axes = {"x_mm": "x, right", "y_mm": "y, front", "z_mm": "z, up", "radius_mm": "Radius"}
    axes |= {f"mri_{axis}_mm": f"MRI {axis}" for axis in "xyz" if "mri_x_mm" in frame}
    columns = [
        Column("time_ms", "At (ms)", time),
        *(
            Column(name, f"{title} (mm)", lambda mm: time(round(mm)))
            for name, title in axes.items()
        ),
        Column("n_half", "Sources in the peak", count),
        Column("t2", "T²", number),
    ]
    caption = (
        "The peak is the significant source with the largest standardised power. Its radius is the "
        "root mean square distance from it of the sources with at least half of that power. "
        f"{DESCRIPTIVE}"
    )
    source = f"tables/{step}_source_peaks.csv"
    return table(frame, columns, caption=caption, source=source, most=_MOST_ROWS)


def _shading(result: xr.Dataset) -> str:
    return f"Rows that reach the threshold, {threshold_text(result)}, are shaded."

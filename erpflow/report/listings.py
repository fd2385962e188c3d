"""Build the tables of a step's section from the same data frames as the CSV files.

A table names its CSV file. A stored step knows its own name, so `step` is seldom needed.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.chance import CHANCE, is_decoding, tests_chance
from erpflow.core.dataset import SOURCE
from erpflow.core.displays import find_display
from erpflow.engine.tables import labels
from erpflow.engine.tables.effects import (
    by_family,
    clusters_table,
    effects_table,
    methods_table,
    points_table,
)
from erpflow.ops.families import family_dimension
from erpflow.ops.inference.equivalence import tests_equivalence
from erpflow.report import diagnostics, measure_parts, paper_tables
from erpflow.report.blocks import paragraph
from erpflow.report.markup import Block
from erpflow.report.number_format import count, number, p_value, time
from erpflow.report.spectral_wording import blur_caution, has_times, tests_baseline
from erpflow.report.summary import MOST_SUBJECTS, level_noun, summarise_test
from erpflow.report.table import MOST_ROWS, Column, table
from erpflow.report.whole_maps import of_whole_maps, point_noun


def families(result: xr.Dataset, step: str = "") -> Block:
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
    over = "channels and times" if noun == "point" and not extra_axis(result) else f"{noun}s"
    caption = (
        f"Each {dimension} is corrected on its own, over its {over}. Rows are shaded "
        f"where some adjusted p is at most {result.attrs['alpha']:g}.{rest}"
    )
    source = _file(result, "methods", step)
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


def score_test(result: xr.Dataset, step: str = "") -> Block:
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
    return table(frame, shown, caption=caption, source=_file(result, "points", step))


def methods(result: xr.Dataset, step: str = "") -> Block:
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
    return table(frame, columns, source=_file(result, "methods", step))


def effects(result: xr.Dataset, step: str = "", most: int = MOST_ROWS) -> Block:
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
    run = "patch of significant points" if extra_axis(result) else "run of significant samples"
    caption = (
        f"One row for each significant cluster, or {run}"
        f"{'' if of_whole_maps(result) else ' in a channel'}, "
        "strongest first within a method. Values at a peak overstate the effect, because the "
        "peak was picked from these data."
    )
    if "tfce" in labels(result, "method_kind"):
        caption += " The ends of a TFCE run are not established."
    if extra_axis(result) and clustered.any():
        either = ", along either axis" if has_times(result) else ""
        caption += f" A cluster's ends are not established{either}."
    caption = f"{caption} {blur_caution(result)}".strip()
    source = _file(result, "effects", step)
    return table(frame, columns, caption=caption, source=source, share_by="method", most=most)


def clusters(result: xr.Dataset, step: str = "", most: int = 200) -> Block:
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
    part = "point" if extra_axis(result) else part
    caption = f"A cluster's p belongs to the whole cluster, not to any {part} within it."
    caption = f"{caption} {blur_caution(result)}".strip()
    source = _file(result, "clusters", step)
    return table(frame, columns, caption=caption, source=source, share_by="method", most=most)


def verdicts(result: xr.Dataset) -> Block:
    """Return one paragraph per correction, which says what it found in one family of a test."""
    found = summarise_test(_step_name(result), result).verdicts
    return _joined(paragraph(f"{verdict.method}: {verdict.text}") for verdict in found)


def measure_test(result: xr.Dataset) -> Block:
    """Return a table of one family's test of a measure, with one row per channel."""
    if tests_equivalence(result):
        return paper_tables.equivalence(result, _step_name(result))
    return _joined(measure_parts.tests(result, _step_name(result), with_figure=False))


def effect_sizes(result: xr.Dataset) -> Block:
    """Return a table of Cohen's d of a measure at each channel, or nothing if there is none."""
    return _joined(paper_tables.effect_sizes(result, _step_name(result)))


def condition_means(result: xr.Dataset) -> Block:
    """Return a table of each condition's mean in a measure, or in the test of a measure."""
    if "level_sd" in result:
        return paper_tables.means(result, _step_name(result))
    return measure_parts.means(result, _file(result, "means") if "signal" in result else "")


def reliability(result: xr.Dataset) -> Block:
    """Return a table of a measure's split-half reliability, or nothing if it has none."""
    if "reliability_r" not in result:
        return _joined([])
    return measure_parts.reliability(result, _file(result, "reliability"))


def follow_up_tests(result: xr.Dataset) -> Block:
    """Return a table of the follow-up comparisons, or nothing if there are none."""
    return _joined(list(paper_tables.follow_up(result, _step_name(result)))[1:])


def details(result: xr.Dataset) -> list[Any]:
    """Return the headings, figures and tables that methods add to a step, such as its weights."""
    return list(diagnostics.model(result, _step_name(result)))


def _joined(parts: Iterable[Any]) -> Block:
    return Block(Markup().join(part.html for part in parts))


def _step_name(result: xr.Dataset) -> str:
    return result.encoding[SOURCE][1] if SOURCE in result.encoding else "STEP"


def _file(result: xr.Dataset, name: str, step: str = "") -> str:
    return f"tables/{step or _step_name(result)}_{name}.csv"


def _extent_columns(result: xr.Dataset) -> list[Column]:
    times = [
        Column("peak_ms", "Peak (ms)", time),
        Column("start_ms", "From (ms)", time),
        Column("end_ms", "To (ms)", time),
    ]
    times = times if has_times(result) else []
    if name := extra_axis(result):
        axis = AXES[name]
        show = time if axis.unit == "s" else lambda value: f"{round(value, 2):g}"
        times += [
            Column(axis.column(part), f"{axis.noun.capitalize()}, {word} ({axis.shown_unit})", show)
            for part, word in (("peak", "peak"), ("start", "from"), ("end", "to"))
        ]
    if of_whole_maps(result):
        return [*times, Column("n_points", "Points" if name else "Samples", count)]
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
    if is_decoding(result):
        title = f"AUC − {CHANCE:g}" if tests_chance(result) else "Contrast in AUC"
        estimate = [Column("estimate", title, lambda value: number(value, 3))]
    if tests_baseline(result) and len(units) == 1:
        estimate = [Column("estimate", f"Change from baseline ({units[0]})", number)]
    if "r" in result:
        estimate = [Column("estimate", "Coefficient", number)]
    return [
        *(estimate if "estimate" in result else []),
        Column("statistic", f"Peak {result.attrs['statistic_name']}", number),
    ]


def __getattr__(name: str) -> Any:
    """Find the tables that methods add, whose code is in the methods' folders."""
    return find_display("listings", name)

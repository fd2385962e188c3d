"""Build the figures and tables of a `measure`, and of a test of a measure."""

from collections.abc import Sequence

import xarray as xr

from erpflow.engine.tables import labels
from erpflow.engine.tables.effects import points_table
from erpflow.engine.tables.measures import in_milliseconds, means_table, reliability_table
from erpflow.report import blocks, figures
from erpflow.report.figures.figure import Parts
from erpflow.report.markup import Block
from erpflow.report.measure_wording import estimate_noun, format_df, sphericity_correction
from erpflow.report.number_format import count, number, p_value, two_places
from erpflow.report.summary import level_noun
from erpflow.report.table import Column, table
from erpflow.report.whole_maps import tests_the_maps

_EPSILON_COLUMNS = ["epsilon", "df_effect_corrected", "df_corrected"]


def values(result: xr.Dataset, step: str, order: Sequence[str]) -> Parts:
    """Yield the figure of a measure's values and the table of its means.

    They are shown instead of waveforms. Conditions get their colours in `order`.
    """
    yield blocks.heading("Values", step)
    yield figures.measured_values(result, order)
    yield blocks.heading("Means", step)
    yield means(result, f"tables/{step}_means.csv")
    if "reliability_r" in result:
        yield blocks.heading("Split-half reliability", step)
        yield reliability(result, f"tables/{step}_reliability.csv")


def reliability(result: xr.Dataset, source: str = "") -> Block:
    """Return a table of each measure's split-half reliability in each condition."""
    columns = [
        Column("measure", "Measure"),
        Column("channel", "Channel"),
        Column("condition", "Condition"),
        Column("n", "Subjects", format_df),
        Column("r", "r of the halves", two_places),
        Column("reliability", "Reliability", two_places),
        Column("lower", "95% from", two_places),
        Column("upper", "95% to", two_places),
    ]
    caption = (
        "The reliability is 2r / (1 + r), by Spearman and Brown. It says how well the measure tells "
        "subjects apart, and can be low for an effect that every subject has. It describes the "
        "subjects that were measured, before any later selection."
    )
    return table(reliability_table(result), columns, caption=caption, source=source)


def means(result: xr.Dataset, source: str = "") -> Block:
    """Return a table of each condition's mean at each channel, and of how precise it is."""
    frame, over = means_table(result), result.attrs["erp_over"]
    unit, unit_columns = _unit(result)
    columns = [
        *([Column("measure", "Measure")] if "measure" in frame else []),
        Column("channel", "Channel"),
        Column("condition", level_noun(result).capitalize()),
        Column("n", "n", count),
        Column("mean", f"Mean{unit}", number),
    ]
    caption = ""
    if frame["lower"].notna().any():
        columns += [Column("lower", "95% from", number), Column("upper", "95% to", number)]
        caption = f"The intervals are over {over}; their overlap is not a test."
    if frame["rms_sme"].notna().any():
        columns.append(Column("rms_sme", f"RMS SME{unit}", number))
        caption += (
            " The standardised measurement error (SME) is the standard error of one average's "
            "value, over its trials. Its root mean square (RMS) is over the averages that have one."
        )
    elif "jackknife" in result.attrs:
        caption += " These are means of jackknife scores, with jackknife intervals."
    elif "signal" in result:
        caption += " There is no standardised measurement error (SME), which needs single trials."
    if tests_the_maps(result):
        caption += " The mean GFP is only context: the test is of the whole maps."
    return table(frame, columns + unit_columns, caption=caption.strip(), source=source)


def tests(result: xr.Dataset, step: str, with_figure: bool = True) -> Parts:
    """Yield the table of one family's test at each channel.

    If several channels have an estimate with an interval, `with_figure` puts a figure of these first.
    """
    result = in_milliseconds(result)
    frame, methods = points_table(result), labels(result, "method")
    if frame.empty:
        yield blocks.paragraph("No channel could be tested.")
        return
    (unit, unit_columns), several = _unit(result), len(frame) > 1
    columns, caption = [Column("channel", "Channel")], []
    if "estimate_ci" in frame:
        half = frame["estimate_ci"]
        frame = frame.assign(lower=frame["estimate"] - half, upper=frame["estimate"] + half)
        columns += [
            Column("estimate", estimate_noun(result).capitalize() + unit, number),
            Column("lower", "95% from", number),
            Column("upper", "95% to", number),
            *unit_columns,
        ]
        caption.append(f"Intervals are two-sided{', and not corrected' if several else ''}.")
        if with_figure and several and not unit_columns:
            yield figures.channel_estimates(frame, estimate_noun(result).capitalize() + unit)
    optional = [
        Column("statistic", result.attrs["statistic_name"], number),
        Column("df_effect", "df, effect", format_df),
        Column("df", "df, error" if "df_effect" in frame else "df", format_df),
        Column("epsilon", "ε", "{:.2f}".format),
        Column("df_effect_corrected", "df × ε, effect", format_df),
        Column("df_corrected", "df × ε, error", format_df),
        Column("partial_eta_squared", "Partial η²", "{:.2f}".format),
        Column("p_uncorrected", "p, uncorrected" if several or methods else "p", p_value),
    ]
    if correction := sphericity_correction(result):
        caption.append(
            f"The p of F allows for non-sphericity: it uses the df times the {correction} ε."
            + (" “Uncorrected” refers to multiple comparisons." if several or methods else "")
        )
    else:
        frame = frame.drop(columns=_EPSILON_COLUMNS, errors="ignore")
    columns += [column for column in optional if column.name in frame]
    frame["found"] = False
    for method, kind in zip(methods, labels(result, "method_kind"), strict=True):
        name = f"p_adjusted_{method}"
        if kind == "gfwer":
            frame[name] = frame[name].mask(frame[f"outright_{method}"])
            caption.append(f"{method} has no p where it rejects outright, which is no evidence.")
        if kind in ("cluster", "tfce") and several:
            caption.append(f"The p of {method} draws on neighbours, and is no claim for a channel.")
        else:
            frame["found"] |= frame[name] <= result.attrs["alpha"]
        columns.append(Column(name, f"p, {method}", p_value))
    if frame["found"].any():
        caption.append(
            f"Rows are shaded where a channel's own adjusted p is at most {result.attrs['alpha']:g}."
        )
    if several and not methods:
        caption.append(
            f"Among {len(frame):,} channels, a small uncorrected p does not show an effect."
        )
    source = f"tables/{step}_points.csv"
    yield table(frame, columns, caption=" ".join(caption), source=source, flag="found")


def _unit(result: xr.Dataset) -> tuple[str, list[Column]]:
    """Return the unit as the end of a heading or, if there are several units, a column for them."""
    units = set(labels(in_milliseconds(result), "unit"))
    return (f" ({units.pop()})", []) if len(units) == 1 else ("", [Column("unit", "Unit")])

"""Build the report's specification curve, which stands above the choices of each variant."""

import pandas as pd
import xarray as xr

from erpflow.analyses.robustness import sweep_findings as words
from erpflow.analyses.robustness.display import sweep_plots
from erpflow.core.holds import is_measure
from erpflow.plot import kit
from erpflow.report.figures.figure import Figure, Key, Panel

_LETTER_PIXELS = 6.5


def specification_curve(finding: xr.Dataset) -> Figure:
    """Plot the variants sorted by their estimate, or by p if there is no estimate.

    A second panel marks the parameter values of each variant.
    """
    frame = sweep_plots.ranked_variants(finding)
    verdicts = {
        words.significance_label(finding): sweep_plots.FOUND,
        "not significant": sweep_plots.NOT_FOUND,
    }
    verdicts |= dict(zip(frame["verdict"], frame["colour"], strict=True))
    keys = [Key(*pair) for pair in verdicts.items()]
    if frame["is_main"].any():
        keys.append(Key("main analysis", sweep_plots.MAIN))
    curve, choices = sweep_plots.specification_curve(finding), sweep_plots.variant_choices(finding)
    panels = [
        Panel.of("curve", curve, sweep_plots.curve_title(finding), []),
        Panel.of("matrix", choices, keys=keys),
    ]
    panels[1].plot.x_range = panels[0].plot.x_range
    longest = max(len(name) for _, name in kit.option(choices, "yticks"))
    for panel in panels:
        panel.plot.min_border_left = max(80, round(16 + _LETTER_PIXELS * longest))
    return Figure(panels, _caption(finding, frame, bool(frame["estimate"].notna().any())))


def _caption(finding: xr.Dataset, frame: pd.DataFrame, has_estimates: bool) -> str:
    parts = ["Each column is a variant, and the dots beneath mark its choices."]
    if not has_estimates:
        parts.append("There is no estimate, so they are sorted by p; the dashed line is alpha.")
    if frame["lower"].notna().any():
        parts.append("Bars are 95% intervals, without any correction.")
    if has_estimates and words.anchor_text(finding):
        parts.append(
            f"Estimates are at {words.anchor_text(finding)}. {words.anchor_bias_note(finding)}"
        )
        parts.append("Colour is the verdict of a variant's whole test, not of that point.")
    if has_estimates and is_measure(finding):
        parts.append("Estimates can be compared only among variants of one kind of measure.")
    if frame["y"].isna().any():
        lacking = "an estimate there" if has_estimates else "a result"
        parts.append(f"Variants without {lacking} come last, and have only their choices drawn.")
    return " ".join(
        [
            *parts,
            *words.sample_notes(finding),
            "Hover over the upper dots for values; drag to zoom.",
        ]
    )

"""Build the report's figure of a design matrix and trial weights, with a menu of subjects."""

from typing import Any

import numpy as np
import xarray as xr
from bokeh import models

from erpflow.analyses.linear_models.display import model_plots
from erpflow.engine.tables import labels, milliseconds
from erpflow.engine.tables.quality import trial_weights
from erpflow.plot import kit
from erpflow.report.figures import waveforms
from erpflow.report.figures.figure import Control, Figure, Key, Panel
from erpflow.report.look import look

MOST_FITS, MOST_TRIALS, MOST_VALUES = 24, 600, 300_000
_LETTER_PIXELS = 6


def model(result: xr.Dataset) -> Figure:
    """Draw the design matrix and, for a weighted fit, the weights and their effect.

    Trials run along x in both the matrix and the weights, so that their columns line up. A third
    panel shows the mean waveforms of the trials of high and low weight.
    """
    unit, groups = model_plots.sampled(result), model_plots.rows_per_fit(result)
    trial_subjects = np.array(labels(result, "trial_subject"))
    matrix = result["design_matrix"].transpose("trial", "coefficient").values
    ordered = kit.in_scalp_order(result)
    weights = trial_weights(ordered) if model_plots.has_weights(result) else None
    names, channels = labels(result, "coefficient"), labels(ordered, "channel")

    longest = max(rows.size for rows in groups.values())
    values_per_subject = min(longest, MOST_TRIALS) * (
        len(names) + (0 if weights is None else len(channels))
    )
    subjects = list(groups)[: np.clip(MOST_VALUES // values_per_subject, 1, MOST_FITS)]
    fits: list[dict[str, Any]] = []
    for subject in subjects:
        places = _trials_to_show(groups[subject].size)
        rows = groups[subject][places]
        largest = model_plots.largest_values(matrix[groups[subject]])
        fits.append(
            {
                "names": (trial_subjects[rows] if unit == "subject" else places + 1).tolist(),
                "largest": largest.tolist(),
                "matrix": (matrix[rows] / largest).T,
                "weights": None if weights is None else weights[rows].T.round(2),
            }
        )

    title = "" if weights is None else "Design matrix"
    drawing = model_plots.design_matrix(result)
    panels = [Panel.of("matrix", drawing, title, live=["matrix"], linked=True)]
    data: dict[str, Any] = {"unit": unit, "coefficients": names, "channels": channels, "fits": fits}
    caption = [
        "Each row of the design matrix is scaled to its largest value; hover for the values."
    ]
    if weights is not None:
        drawing, title = model_plots.trial_weights(result), model_plots.weights_title(result)
        panels.append(Panel.of("weights", drawing, title, live=["weights"], linked=True))
        margin = 45 + _LETTER_PIXELS * max(map(len, [*model_plots.shortened(names), *channels]))
        for panel in panels:
            panel.plot.update(min_border_left=margin, min_border_right=90)
        caption.append("Dark trials count for less in the fit.")
        if np.isnan(weights).any():
            caption.append("Orange ones were rejected, or have no value.")
    if "weight_erp" in result:
        panel, data["classes"] = _weight_classes_panel(result, subjects)
        panels.append(panel)
        caption.append(
            "The waveforms are the means of the tenth of trials with the highest and the lowest "
            "weights, at the channel that varies most between trials."
        )
    for panel in panels[:2]:  # The script changes the number of columns.
        x_axis: Any = panel.plot.xaxis
        x_axis.ticker = models.BasicTicker(min_interval=1)
        x_axis.axis_label += ", of those shown" if longest > MOST_TRIALS else ""
    if longest > MOST_TRIALS:
        caption.append(
            f"Of up to {longest:,} {unit}s, a random {MOST_TRIALS} are shown, in their order; "
            "results.zarr has all."
        )
    if len(subjects) < len(groups):
        caption.append(
            f"The first {len(subjects)} of {len(groups):,} subjects are shown; results.zarr has all."
        )
    controls = [Control("subject", "Subject", subjects, 0)] if len(subjects) > 1 else []
    return Figure(panels, " ".join(caption), controls, "model", data)


def _trials_to_show(count: int) -> np.ndarray:
    """Return the sorted indices of the trials to show.

    They are drawn at random, because even steps could skip a condition that recurs at even steps.
    """
    return np.sort(np.random.default_rng(0).permutation(count)[:MOST_TRIALS])


def _weight_classes_panel(result: xr.Dataset, subjects: list[str]) -> tuple[Panel, dict[str, Any]]:
    """Return the panel of the mean trials of high and low weight, and the data for its script."""
    fitted = labels(result, "fit_subject")
    shown = result.isel(fit=[fitted.index(subject) for subject in subjects])
    at_channels = result.isel(channel=shown["fit_channel"].values)
    means = shown["weight_erp"].transpose("weight_class", "fit", "time").values
    waves: dict[str, Any] = {
        "times": milliseconds(result["time"]).tolist(),
        "names": [f"{name} weight" for name in labels(result, "weight_class")],
        "quantity": "Amplitude",
        "colours": kit.COLOURS[:2],
        "mean": means,
        "interval": means * np.nan,
        "channels": labels(at_channels, "channel"),
        "units": labels(at_channels, "unit"),
    }
    drawing = model_plots.weight_waves(result, positive=look.positive)
    keys = [Key(*pair) for pair in zip(waves["names"], waves["colours"], strict=True)]
    title = f"Trials of high and low weight at {waves['channels'][0]}"
    return waveforms.wave_panel("classes", drawing, title, keys), waves

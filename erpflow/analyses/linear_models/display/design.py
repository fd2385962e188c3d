"""Draw a linear model's design matrix and trial weights, one subject at a time."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh import models
from bokeh.palettes import Blues9, interp_palette

from erpflow.engine.tables import labels, milliseconds
from erpflow.engine.tables.quality import trial_weights
from erpflow.report.figures import head, plots, waveforms
from erpflow.report.figures.figure import Control, Figure, Key, Panel

MOST_FITS, MOST_TRIALS, MOST_VALUES = 24, 600, 300_000
_LOW_IS_DARK = list(interp_palette(Blues9, 65))
_LONGEST_NAME, _LETTER_PIXELS = 36, 6


def model(result: xr.Dataset) -> Figure:
    """Draw the design matrix and, for a weighted fit, the weights and their effect.

    Trials run along x in both the matrix and the weights, so that their columns line up. A third
    panel shows the mean waveforms of the trials of high and low weight.
    """
    unit = "subject" if result.attrs.get("sampling_unit") == "subject" else "trial"
    trial_subjects = np.array(labels(result, "trial_subject"))
    groups = {"": np.arange(trial_subjects.size)}
    if unit == "trial":
        groups = {
            str(name): np.flatnonzero(trial_subjects == name)
            for name in dict.fromkeys(trial_subjects)
        }
    matrix = result["design_matrix"].transpose("trial", "coefficient").values
    ordered = head.in_scalp_order(result)
    weights = trial_weights(ordered) if "weight_erp" in result else None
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
        largest = np.abs(matrix[groups[subject]]).max(axis=0)
        largest[largest == 0] = 1
        fits.append(
            {
                "names": (trial_subjects[rows] if unit == "subject" else places + 1).tolist(),
                "largest": largest.tolist(),
                "matrix": (matrix[rows] / largest).T,
                "weights": None if weights is None else weights[rows].T.round(2),
            }
        )

    axis = unit.capitalize() + (", of those shown" if longest > MOST_TRIALS else "")
    shortened = [n if len(n) <= _LONGEST_NAME else f"{n[:17]}…{n[-18:]}" for n in names]
    colours = plots.colour_scale(1, signed=True)
    plot = _image("matrix", fits[0]["matrix"], shortened, (axis, "Coefficient"), "Scaled", colours)
    panels = [Panel("matrix", plot, "" if weights is None else "Design matrix")]
    data: dict[str, Any] = {"unit": unit, "coefficients": names, "channels": channels, "fits": fits}
    caption = [
        "Each row of the design matrix is scaled to its largest value; hover for the values."
    ]
    if weights is not None:
        colours = {"cmap": _LOW_IS_DARK, "clim": (0, 1), "clipping_colors": {"NaN": "#e69f00"}}
        plot = _image("weights", fits[0]["weights"], channels, (axis, "Channel"), "Weight", colours)
        title = "Weights, averaged over time" if "mean_weight" in result else "Weights"
        panels.append(Panel("weights", plot, title))
        margin = 45 + _LETTER_PIXELS * max(map(len, [*shortened, *channels]))
        for panel in panels:
            panel.plot.update(min_border_left=margin, min_border_right=90)
        panel, data["classes"] = _weight_classes_panel(result, subjects)
        panels.append(panel)
        caption.append("Dark trials count for less in the fit.")
        if np.isnan(weights).any():
            caption.append("Orange ones were rejected, or have no value.")
        caption.append(
            "The waveforms are the means of the tenth of trials with the highest and the lowest "
            "weights, at the channel that varies most between trials."
        )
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


def _image(
    name: str,
    values: np.ndarray,
    rows: list[str],
    axes: tuple[str, str],
    bar: str,
    colours: dict[str, Any],
) -> Any:
    """Draw values (row, column) as an image. Column c, counted from 1, is centred on x = c."""
    x, y = (0.5, values.shape[1] + 0.5), (0.5 - len(rows), 0.5)
    image = hv.Image(values, bounds=(x[0], y[0], x[1], y[1]))
    layers = [plots.layer(image, name, live=True, **colours)]
    plot = plots.draw(layers, x, y, axes, max(plots.rows_height(len(rows), 20), 140))
    plot.xaxis.ticker = models.BasicTicker(min_interval=1)
    plots.name_rows(plot, rows)
    plots.colour_bar(plot, name, bar, "right")
    plots.link(plot, name)
    return plot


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
        "colours": plots.COLOURS[:2],
        "mean": means,
        "interval": means * np.nan,
        "channels": labels(at_channels, "channel"),
        "units": labels(at_channels, "unit"),
    }
    plot = waveforms.wave_plot("classes", waves, 0, waves["units"][0])
    keys = [Key(*pair) for pair in zip(waves["names"], waves["colours"], strict=True)]
    title = f"Trials of high and low weight at {waves['channels'][0]}"
    return Panel("classes", plot, title, keys), waves

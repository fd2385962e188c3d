"""Build the report's figure of a t-CWT model, with menus of channels and subjects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.tcwt.apply import is_combined
from erpflow.analyses.tcwt.display import model_plots
from erpflow.analyses.tcwt.tables import classifiers
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.plot import kit
from erpflow.report.figures import waveforms
from erpflow.report.figures.figure import Figure, Key, Panel, subject_picker
from erpflow.report.look import look

MOST_VALUES = 600_000
_COLUMNS, _LINES_PER_OCTAVE, _POINTS_PER_SCALE = 240, 7, 5
_T_STEP = 1 / 32  # Rounding t to this step does not show in the colours, and compresses well.
_TITLES = {
    "scalogram": "Scalogram",
    "conditions": "Filtered ERPs",
    "discriminant": "Discriminant",
    "curve": "t curve",
}


def features(result: xr.Dataset, order: Sequence[str] = ()) -> Figure:
    """Draw the scalogram, the filtered ERPs, the discriminant and the t curve at one channel.

    The figure has a channel picker, and a subject picker if each subject has a model. The
    conditions get their colours in the sequence of `order`.
    """
    order, result = order or kit.level_order(result), kit.in_scalp_order(result)
    times, levels = milliseconds(result["time"]), labels(result, "level")
    vertices, grid = _thinned_grid(result, kit.time_range(times))
    all_models = classifiers(result)
    values_per_model = result.sizes["channel"] * (
        vertices.size // 2 + times.size * (2 + 2 * len(levels))
    )
    values_per_model += 4 * int(result["extremum"].sum(["channel", "vertex"]).max())
    shown = dict(list(all_models.items())[: max(1, MOST_VALUES // values_per_model)])
    fits = [_model_data(model, vertices) for model in shown.values()]
    channel = model_plots.strongest_channel(next(iter(shown.values())))

    def join_models(name: str) -> np.ndarray:
        """Join a variable of the shown models, in the shape (waveform, model × channel, time)."""
        values = np.concatenate([model[name].values for model in shown.values()], axis=-2)
        return values.reshape(-1, *values.shape[-2:])

    def curve(name: str, quantity: str) -> dict[str, Any]:
        """Return the data and the style of a panel that has one curve and no interval."""
        mean = join_models(name)
        style = {"names": [quantity], "quantity": quantity, "colours": [kit.INK]}
        return style | {"unitless": True, "mean": mean, "interval": np.full(mean.shape, np.nan)}

    colours = kit.pick_colours(levels, None, order)
    erps = {"names": levels, "quantity": "Amplitude", "colours": colours}
    waves = {
        "conditions": erps | {"mean": join_models("erp"), "interval": join_models("erp_ci")},
        "discriminant": curve("discriminant", "Weight"),
        "curve": curve("t_curve", "t statistic"),
    }
    name = labels(result, "channel")[channel]
    titles = {panel: f"{title} at {name}" for panel, title in _TITLES.items()}
    drawings = {
        "conditions": model_plots.filtered_erps(result, positive=look.positive, colours=colours),
        "discriminant": model_plots.discriminant(result, positive=look.positive),
        "curve": model_plots.t_curve(result, positive=look.positive),
    }
    panels = [
        Panel.of(
            "scalogram", model_plots.scalogram(result), titles["scalogram"],
            live=["scalogram", "extrema"], linked=True, height=290,
        )
    ]  # fmt: skip
    keys = {"conditions": [Key(*pair) for pair in zip(levels, colours, strict=True)]}
    for panel, drawing in drawings.items():
        waves[panel]["times"] = times.tolist()
        panels.append(waveforms.wave_panel(panel, drawing, titles[panel], keys.get(panel, [])))

    controls, capped = subject_picker(list(shown), len(all_models))
    caption = _caption(result, levels[0])
    data = waveforms.channel_data(result) | {
        "titles": _TITLES,
        "grid": grid,
        "fits": fits,
        "ink": kit.INK,
    }
    controls += waveforms.channel_picker(result, channel)
    return Figure(panels, caption + capped, controls, "features", data | {"waves": waves})


def _caption(result: xr.Dataset, first_class: str) -> str:
    has_filters = "spatial_filter" in result
    text = (
        "The scalogram is the t of the wavelet transform, drawn from a thinned grid. Dots are its "
    )
    text += "extrema" if has_filters else "extrema, which are the model's features"
    text += ", and are filled beyond tmax's critical value. " if "tmax" in result else ". "
    if is_combined(result):
        text += (
            "They show where the ERPs differ at this channel. They do not show what the combined "
            "classifier uses, because its score takes no wavelet features. "
        )
    elif has_filters:
        text += (
            "They show where the ERPs differ at this channel, but they are not the model's "
            "features, which come from the spatial filters. "
        )
    if is_combined(result):
        text += (
            "The discriminant is only the first of the score's three parts, and no panel shows the "
            f"two that read covariances. A positive score means {first_class}. "
        )
    else:
        text += (
            "A trial's score is its samples times the discriminant, summed over channels and times, "
            f"plus a constant; a positive score means {first_class}. "
        )
    return text + (
        "Weights also cancel noise, so they do not show where the effect is. The ERPs and their t "
        "are of the windowed and filtered training trials; the t and the 95% bands are pointwise "
        "and uncorrected."
    )


def _thinned_grid(result: xr.Dataset, x: kit.Range) -> tuple[np.ndarray, dict[str, Any]]:
    """Choose the vertices to embed in the page, and describe how to make an image of them.

    The image's y is log10 of the scale. Each pixel (line, column) is interpolated: it lies a
    `share` of the way from the vertex `before` it to the next vertex.
    """
    times = milliseconds(result["vertex_time"])
    scales, first, counts = np.unique(result["vertex_scale"], return_index=True, return_counts=True)
    density = round(1 / np.log2(scales[1] / scales[0]))
    lines = slice(None, None, max(1, density // _LINES_PER_OCTAVE))
    edges = np.linspace(*x, _COLUMNS + 1)
    vertices: list[int] = []
    before, share = [], []
    for start, n in zip(first[lines], counts[lines], strict=True):
        line_vertices = start + np.union1d(
            np.arange(0, n, max(1, density // _POINTS_PER_SCALE)), n - 1
        )
        place = np.interp(
            (edges[1:] + edges[:-1]) / 2, times[line_vertices], np.arange(line_vertices.size)
        )
        before.append(len(vertices) + place // 1)
        share.append(place % 1)
        vertices += [
            *line_vertices,
            line_vertices[-1],
        ]  # The last is repeated, so that it also has a next vertex.
    y = list(model_plots.log_range(1000 * scales[lines]))
    # Each index is stored as its line's start plus an offset, because packing the data for the
    # page keeps only small whole numbers exact.
    starts = np.min(before, axis=1).astype(int)
    offsets = np.array(before) - starts[:, None]
    grid = {"starts": starts.tolist(), "before": offsets, "share": np.array(share)}
    return np.array(vertices), grid | {"x": list(x), "y": y}


def _model_data(model: xr.Dataset, vertices: np.ndarray) -> dict[str, Any]:
    """Return the data that the figure needs for one model."""
    t = model_plots.scalogram_values(model)
    channel, vertex = np.nonzero(model["extremum"].transpose("channel", "vertex").values)
    return {
        "t": np.round(t[:, vertices] / _T_STEP) * _T_STEP,
        "limit": model_plots.colour_limit(t),
        "empty": not plane(model["discriminant"]).any(),
        "extrema": {
            "channel": channel,
            "x": milliseconds(model["vertex_time"])[vertex],
            "y": np.log10(1000 * model["vertex_scale"].values[vertex]),
            "t": t[channel, vertex],
            "beyond": model_plots.is_beyond(model, t[channel, vertex]),
        },
    }

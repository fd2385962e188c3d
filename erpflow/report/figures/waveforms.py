"""Draw waveforms with confidence bands, one channel at a time."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow import plot
from erpflow.core.axes import extra_axis
from erpflow.core.chance import is_decoding
from erpflow.engine.tables import labels, milliseconds
from erpflow.ops.overview import with_overview
from erpflow.plot import cells, kit
from erpflow.report.figures import scalp
from erpflow.report.figures.figure import Control, Figure, Key, Panel
from erpflow.report.look import look
from erpflow.report.summary import level_noun
from erpflow.report.whole_maps import of_whole_maps

MOST_CONDITIONS = len(kit.COLOURS)
TICKED_AT_FIRST = 6
_LONGEST_DEFINITION = 60
_ALL_TICKED = 9  # a 3 × 3 design cannot be read without some of its cells


def erps(result: xr.Dataset, order: Sequence[str] = (), *, channel: str | None = None) -> Figure:
    """Return a figure of each condition's mean waveform, with a menu of channels.

    Conditions get their colours in `order`, by default that of the whole run. The figure opens on
    `channel`. By default that is the peak of the run's first test of these conditions, or else the
    sound channel where the conditions differ most.
    """
    result = kit.as_dataset(result)
    if extra_axis(result):
        from erpflow.report.figures.images import of_conditions

        return of_conditions(result, channel)
    if "erp" not in result:
        result = with_overview(kit.observations(result))
    result = kit.in_scalp_order(kit.computed(result))
    chosen = kit.pick_mean(kit.means(result), channel)[0][0]
    panel, waves, caption = conditions_panel(result, chosen, order)
    panels, layout = [panel], kit.sensor_layout(result)
    if layout and result.sizes["channel"] > 1:
        groups = list(layout["groups"].values())
        group = next((group for group in groups if chosen in group["channels"]), groups[0])
        layers = kit.sensor_layers(group, np.zeros(result.sizes["channel"], bool), chosen)
        panels.append(scalp.head_panel(kit.head_frame(layers, layout["radius"]), "Click a sensor"))
    data = channel_data(result) | {"conditions": waves, "layout": layout}
    return Figure(panels, caption, channel_picker(result, chosen), "erps", data)


def channel_picker(result: xr.Dataset, chosen: int) -> list[Control]:
    """Return a list with the menu of channels, or none if the channel stands for the whole map."""
    menu = Control("channel", "Channel", labels(result, "channel"), chosen)
    return [] if of_whole_maps(result) else [menu]


def channel_data(result: xr.Dataset) -> dict[str, Any]:
    """Return the names, types and units of the channels, for the figure's script."""
    return {
        "channels": labels(result, "channel"),
        "types": labels(result, "channel_type"),
        "units": labels(result, "unit"),
        "whole": of_whole_maps(result),
    }


def conditions_panel(
    result: xr.Dataset, channel: int, order: Sequence[str]
) -> tuple[Panel, dict[str, Any], str]:
    """Return the panel of the conditions at one channel, the data for its script, and a caption."""
    levels, noun = labels(result, "level"), level_noun(result)
    some = result.isel(level=slice(MOST_CONDITIONS))
    waves: dict[str, Any] = {
        "times": milliseconds(some["epoch_time"]).tolist(),
        "names": labels(some, "level"),
        "title": f"{noun.capitalize()}s",
        "quantity": "Coefficient" if noun == "coefficient" else "Amplitude",
        "colours": level_colours(labels(some, "level"), order or kit.level_order(result)),
        "mean": some["erp"].transpose("level", "channel", "epoch_time").values,
        "interval": some["erp_ci"].transpose("level", "channel", "epoch_time").values,
    }
    if defined := result.attrs.get("wave_definitions", "").replace(" - ", " − "):
        waves["title"] += (
            f" ({defined})" if len(defined) <= _LONGEST_DEFINITION else " (difference waves)"
        )
    if is_decoding(result):
        y, origin = kit.shown_values(result, 0)
        waves |= {"where": ", in decoding", "quantity": y.label, "unitless": True, "origin": origin}
        waves["mean"] = waves["mean"] + origin
    elif kit.spectral_kind(result):
        y = kit.amplitude(result, channel)
        waves |= {"quantity": y.label, "unitless": not y.unit}
    elif of_whole_maps(result):
        waves["where"] = ", in GFP"
        waves["quantity"] = waves["quantity"].replace("Amplitude", "GFP")
    keys = [
        Key(f"{name} (n = {int(n):,})", colour, ticked=index < _n_ticked(waves))
        for index, (name, n, colour) in enumerate(
            zip(waves["names"], some["n"].values, waves["colours"], strict=True)
        )
    ]
    name, ticked = labels(result, "channel")[channel], _n_ticked(waves)
    drawing = plot.waveforms(
        result, channel=name, conditions=waves["names"][:ticked], colours=waves["colours"],
        positive=look.positive,
    )  # fmt: skip
    over, chosen = result.attrs["erp_over"], cells.of_signal(result, None, None, None, None)
    over = "averages" if over == "trials" and chosen and cells.band_note(chosen.waves) else over
    caption = f"Bands around the {noun}s are pointwise 95% confidence intervals over {over}; "
    caption += "their overlap is not a test."
    if over == "nothing":
        caption = f"The {noun}s have no confidence bands: each is a single waveform."
    if waves.get("origin"):
        caption += " The dashed line is chance."
    if chosen and chosen.pooled:
        caption += f" Each line is a {'; '.join(chosen.remarks())}."
    if "design_matrix" in result and not np.isin(result["design_matrix"], (-1, 0, 1)).all():
        caption += " A covariate's coefficient is the change for one unit of it."
    if len(levels) > MOST_CONDITIONS:
        caption += f" {MOST_CONDITIONS} of {len(levels)} {noun}s are shown; results.zarr has all."
    title = waves["title"] + waves.get("where", f" at {name}")
    return wave_panel("conditions", drawing, title, keys, ticked), waves, caption


def wave_panel(
    name: str,
    drawing: Any,
    title: str,
    keys: Sequence[Key] = (),
    n_lines: int = 1,
    *,
    scripted: Sequence[Any] = (),
) -> Panel:
    """Return a panel of waveforms that `wavePanel` of waves.js redraws for any channel.

    The drawing's "lines" and "bands", of which `n_lines` show at first, give way in the browser to
    one layer each. These are called "<name> lines" and "<name> bands", and all other layers get the
    same prefix. `scripted` is as in `Panel.of`.
    """
    none = [{"x": [0, 0, 0], "y": [0, 0, 0]}]
    layers = [
        kit.layer(
            hv.Polygons(none), "bands", each={"fill_color": [kit.INK]}, line_color=None,
            fill_alpha=0.18 if n_lines <= TICKED_AT_FIRST else 0.07,
        ),
        kit.layer(hv.Path(none), "lines", each={"line_color": [kit.INK]}, line_width=2),
        kit.rule(hv.VLine(0), "cursor", color=kit.INK, visible=False),
        *scripted,
    ]  # fmt: skip
    return Panel.of(
        name, drawing, title, keys, scripted=layers, prefix=f"{name} ", linked=True, height=290
    )


def _n_ticked(waves: dict[str, Any]) -> int:
    """Return how many of the waveforms are drawn at first."""
    return len(waves["names"]) if len(waves["names"]) <= _ALL_TICKED else TICKED_AT_FIRST


def level_colours(levels: list[str], order: Sequence[str]) -> list[str]:
    """Return each level's colour.

    Colours are assigned in `order`, so a level has the same colour in all steps if there are
    enough.
    """
    colour_of = dict(zip(order, kit.COLOURS, strict=False))
    if colour_of.keys() >= set(levels):
        return [colour_of[level] for level in levels]
    return kit.COLOURS[: len(levels)]

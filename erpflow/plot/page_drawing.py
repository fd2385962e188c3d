"""Draw one view of `browse`. Every view has the same layers, so that a browser only updates them."""

import warnings
from typing import Any

import holoviews as hv
import numpy as np

from erpflow.plot import kit
from erpflow.plot.pages import Page

_MOST_NAMED_EVENTS = 40
_EVENT, _UNUSED = kit.COLOURS[:2]
_NAME = kit.dimension("name", "Name")


def _centred(page: Page) -> np.ndarray:
    values = np.where(np.isfinite(page.values), page.values, np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # A row may be empty.
        return np.asarray(values - np.nanmedian(values, axis=1, keepdims=True))


def usual_spacing(page: Page) -> float:
    """Return a round distance between channels at which few overlap, or 0 if all are flat."""
    rows = (row[np.isfinite(row)] for row in np.abs(_centred(page)))
    sizes = [np.percentile(row, 90) for row in rows if row.any()]
    if not sizes or not (needed := 2 * np.median(sizes)):
        return 0.0
    steps = 10.0 ** np.floor(np.log10(needed)) * np.array([1, 2, 5, 10])
    return float(steps[steps >= needed][0])


def draw_page(
    page: Page,
    names: list[str],
    x: hv.Dimension,
    title: str,
    spacing: float,
    unit: str,
    positive: kit.Positive,
    most_rows: int,
) -> hv.Overlay:
    """Return the channels one below the other, `spacing` apart, with the events and unused times."""
    down = positive == "down"
    y = kit.dimension("row", f"Channels, {spacing:g} {unit} apart" + ", positive down" * down)
    heights = _centred(page) / (-spacing if down else spacing) - np.arange(len(names))[:, None]
    height = 110 + max(18 * most_rows, 240)
    line = 14 * (len(names) + 1) / (height - 110)  # This is the height of a line of text.
    top, bottom = 1 + 2.2 * line, -len(names) - 1.2 * line

    def traces(shown: np.ndarray) -> hv.Path:
        rows = np.flatnonzero((shown & np.isfinite(heights)).any(axis=1))
        lines = [np.column_stack([page.x, np.where(shown[r], heights[r], np.nan)]) for r in rows]
        return hv.Path(lines or [np.full((2, 2), np.nan)], [x, y])

    onsets = np.array([time for time, _ in page.events], float)
    events = hv.Segments(
        (onsets, np.full(onsets.size, bottom), onsets, np.full(onsets.size, 1.0)),
        [x, y, x.clone("end", label="End"), y.clone("top", label="Top")],
    )
    named = page.events if len(page.events) <= _MOST_NAMED_EVENTS else []
    event_names = [(at, 1 + line * (i % 2), str(name)) for i, (at, name) in enumerate(named)]
    unused = hv.Rectangles([(a, bottom, b, top) for a, b, _ in page.spans], events.kdims)
    margin = 0.004 * (page.limits[1] - page.limits[0])
    reasons = [(a + margin, bottom, why) for a, _, why in page.spans[:_MOST_NAMED_EVENTS]]
    text: dict[str, Any] = {
        "text_font_size": "11px",
        "text_baseline": "bottom",
        "text_align": "left",
    }
    layers = [
        kit.layer(unused, "unused", color=_UNUSED, alpha=0.15, line_color=_UNUSED),
        kit.layer(events, "events", color=_EVENT, alpha=0.6, line_width=1),
        kit.layer(traces(page.bad), "bad traces", color=kit.MISSING, line_width=1),
        kit.layer(traces(~page.bad), "traces", color=kit.INK, line_width=0.7),
        kit.layer(hv.Labels(event_names, [x, y], _NAME), "event names", text_color=_EVENT, **text),
        kit.layer(hv.Labels(reasons, [x, y], _NAME), "reasons", text_color=_UNUSED, **text),
    ]
    ticks: dict[str, Any] = {} if page.ticks is None else {"xticks": page.ticks or [(0, "")]}
    drawing = kit.frame(
        layers, x, y, title=title, xlim=page.limits, ylim=(bottom, top), rows=names or [""],
        width=800, height=height, legend=False, **ticks,
    )  # fmt: skip
    for backend in (
        "bokeh",
        "matplotlib",
    ):  # Otherwise the axes would stay those of the first view.
        for part in drawing:
            part.opts(backend=backend, framewise=True)
    return drawing

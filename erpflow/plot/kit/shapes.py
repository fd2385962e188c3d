"""Make the elements that many plots need: waveforms, bands, spans, images and outlines."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np

from erpflow.core.quantities import parse_quantity
from erpflow.plot.kit.colours import GREY, INK
from erpflow.plot.kit.frames import TIME, Range
from erpflow.plot.kit.layers import layer, rule

ROW = hv.Dimension("row", label="Row")


def time_range(times: np.ndarray) -> Range:
    """Return the range from half a sample before the first time to half a sample after the last."""
    half = (times[-1] - times[0]) / (times.size - 1) / 2 if times.size > 1 else 0.5
    return float(times[0] - half), float(times[-1] + half)


def value_range(*values: Any) -> Range:
    """Return an axis range that holds zero and every finite value, with a margin."""
    finite = np.concatenate([[0.0], *(np.ravel(part) for part in values)])
    finite = finite[np.isfinite(finite)]
    margin = 0.06 * np.ptp(finite) or 1.0
    return float(finite.min() - margin), float(finite.max() + margin)


def magnitude(values: np.ndarray) -> float:
    """Return the largest finite absolute value, or 1 if that is 0, to end a colour scale."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0


def trace(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the x and y vertices of a waveform.

    A single sample becomes a short dash, or it would not be seen.
    """
    if times.size > 1:
        return times, values
    return times[0] + np.array([-0.3, 0.3]), np.repeat(values, 2)


def zero_lines(chance: float = 0.0) -> list[Any]:
    """Return the layers that mark zero on both axes, or else time zero and the level of chance."""
    if not chance:
        return [rule(hv.HLine(0)), rule(hv.VLine(0))]
    style: dict[str, Any] = {"color": INK, "line_dash": "dashed", "line_width": 1}
    key = hv.Curve(
        ([0.0], [np.nan]), TIME, hv.Dimension("auc", label="AUC")
    )  # A rule has no entry in a legend.
    return [
        layer(hv.HLine(chance), "chance", **style),
        layer(key, "key", label="Chance", **style),
        rule(hv.VLine(0)),
    ]


def wave_layers(
    times: np.ndarray,
    means: np.ndarray,
    halves: np.ndarray | None,
    y: hv.Dimension,
    names: Sequence[str],
    colours: Sequence[str],
    dashes: Sequence[str] | None = None,
    along: hv.Dimension = TIME,
) -> list[Any]:
    """Return an Area called "bands" and a Curve called "lines" for each waveform.

    `times` are in ms. `means` and the `halves` of their intervals have the shape (name, time). A
    waveform whose name is empty has no entry in the legend. `along` is another dimension than time.
    """
    bands, lines = [], []
    upper = y.clone("upper", label="Upper limit")
    for index, (name, colour) in enumerate(zip(names, colours, strict=True)):
        x, mean = trace(times, np.asarray(means[index], float))
        if halves is not None and np.isfinite(means[index] + halves[index]).any():
            half = trace(times, halves[index])[1]
            for run in _runs(np.isfinite(mean + half)):
                area = hv.Area((x[run], (mean - half)[run], (mean + half)[run]), along, [y, upper])
                alpha = 0.18 if len(names) <= 6 else 0.07
                bands.append(layer(area, "bands", color=colour, alpha=alpha, line_color=None))
        lines.append(
            layer(
                hv.Curve((x, mean), along, y), "lines", label=name, hover=[along.name, y.name],
                color=colour, line_width=2, line_dash=dashes[index] if dashes else "solid",
            )
        )  # fmt: skip
    return [*bands, *lines]


def many_lines(
    times: np.ndarray, values: np.ndarray, y: hv.Dimension, of: hv.Dimension, names: Sequence[str]
) -> hv.Contours:
    """Return one element with a line per row of `values`, which is much quicker than many Curves.

    Each line has its name in the dimension `of`, for hovering. `times` are in ms.
    """
    traces = (trace(times, row) for row in values)
    lines = [
        {TIME.name: x, y.name: row, of.name: name}
        for (x, row), name in zip(traces, names, strict=True)
    ]
    return hv.Contours(lines, [TIME, y], [of])


def spans(times: np.ndarray, marked: np.ndarray) -> hv.VSpans:
    """Return an element with a vertical band over each run of marked samples."""
    edges = np.linspace(*time_range(times), times.size + 1)
    bounds = edges[np.flatnonzero(np.diff(marked.astype(int), prepend=0, append=0))]
    return hv.VSpans((bounds[::2], bounds[1::2]))


def window_layer(window: Sequence[str | float]) -> Any:
    """Return the layer "window", which shades the times between two ends such as "300 ms"."""
    start, end = (1000 * parse_quantity(time, "time").value for time in window)
    return layer(hv.VSpans(([start], [end])), "window", color=GREY, alpha=0.2, line_color=None)


def row_image(
    values: np.ndarray, ends: Range, z: hv.Dimension, x: hv.Dimension = TIME, y: hv.Dimension = ROW
) -> hv.Image:
    """Return an image of `values` (row, column), whose row r from the top is centred on y = -r.

    `ends` are its left and right edges.
    """
    bounds = (ends[0], 0.5 - len(values), ends[1], 0.5)
    return hv.Image(np.asarray(values, float), [x, y], [z], bounds=bounds)


def outlines(marked: np.ndarray, x: Range) -> hv.Segments:
    """Return the edges between marked and unmarked cells, as segments.

    `marked` has the shape (row, time), and `x` is the range of the time axis.
    """
    edges, cells = np.linspace(*x, marked.shape[1] + 1), marked.astype(int)
    row, sample = np.nonzero(np.diff(cells, axis=0, prepend=0, append=0))
    horizontal = np.column_stack([edges[sample], 0.5 - row, edges[sample + 1], 0.5 - row])
    row, sample = np.nonzero(np.diff(cells, axis=1, prepend=0, append=0))
    vertical = np.column_stack([edges[sample], 0.5 - row, edges[sample], -0.5 - row])
    return hv.Segments(np.vstack([horizontal, vertical]))


def _runs(mask: np.ndarray) -> list[slice]:
    ends = np.flatnonzero(np.diff(mask.astype(int), prepend=0, append=0))
    return [slice(start, stop) for start, stop in zip(ends[::2], ends[1::2], strict=True)]

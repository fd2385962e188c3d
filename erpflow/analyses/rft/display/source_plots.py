"""Draw the sources' T² in orthogonal slices. slices.js draws the same shapes in the browser."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.rft import peaks, tables
from erpflow.analyses.rft.display.t2_plots import largest_threshold, read_rft
from erpflow.analyses.rft.display.voxels import Voxels, voxels_of
from erpflow.analyses.rft.findings import sources_are_alike
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.quantities import parse_quantity
from erpflow.engine.tables import milliseconds
from erpflow.plot import kit
from erpflow.report import number_format

VIEWS = {
    "sagittal": ("From the right", 0, 1, 2),
    "coronal": ("From behind", 1, 0, 2),
    "axial": ("From above", 2, 0, 1),
}
"""Each view has a title, the axis that it cuts, its horizontal axis and its vertical axis."""
_SIDES = [("left", "right"), ("back", "front"), ("down", "up")]
_T2 = kit.dimension("t2", "T² of the source")
_POWER = kit.dimension("standardised", "Standardised power")
QUANTITIES = {"statistic": "t2_source", "standardised": "standardised"}
"""This gives the variable that each `quantity` draws."""
_SIZE, _EMPTY = 250, "#e1e6eb"


@dataclass(frozen=True)
class Cut:
    """The place and the time at which the sources are cut."""

    voxels: Voxels
    """These are the voxels that hold the sources."""
    cell: np.ndarray
    """This is the place, in steps of the grid along x, y and z."""
    sample: int
    """This is the index of the time among those at which sources were tested."""


def source_slices(
    data: kit.Data,
    *,
    time: kit.Time | None = None,
    position: Sequence[str] | None = None,
    view: Literal["sagittal", "coronal", "axial"] | None = None,
    quantity: Literal["statistic", "standardised"] = "statistic",
) -> hv.Overlay:
    """Draw the T² of the sources in three orthogonal slices through one place.

    Significant sources are outlined, and the rest are paler. A significant source means only that
    its blurred estimate is not zero, not that there is a current at that place. Sources that are
    not on a grid are grouped into cubes, each of which shows its largest T².

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `rft_sources`, either stored or as the operator returned it.
    time : str, optional
        A time at which sources were tested, such as "400 ms". By default it is that of the
        reported peak.
    position : three lengths, optional
        Where to cut, as x (right), y (front) and z (up) in the head frame, such as
        `["0 mm", "-20 mm", "60 mm"]`. By default it is the peak at that time. Without a peak it
        is the largest T², or the middle if all sources have the same T².
    view : "sagittal", "coronal" or "axial", optional
        One slice to draw alone, with axes in millimetres.
    quantity : "statistic" or "standardised"
        Whether the colours show T², which tests the sources, or the standardised power, which
        locates the response. The power is a share of the largest at that time.

    Returns
    -------
    holoviews.Overlay
        For each slice, an Image of every source in the group "all", and one of the significant
        sources in "marked". Only with `view` are their coordinates those of the head.

    Examples
    --------
    >>> plot.source_slices(results["response"], view="axial")  # doctest: +SKIP
    """
    result = read_sources(data)
    views = [list(VIEWS)[i] for i in kit.pick_names(list(VIEWS), view, "view", "view")]
    cut, variable = choose_cut(result, time, position), pick_quantity(result, quantity)
    when = kit.time_text(tables.source_times(result)[[cut.sample]])
    ends = _ends(cut.voxels, sphere_of(result))
    half, middle = 0.53 * np.ptp(ends, axis=1).max(), ends.mean(axis=1)

    def place(name: str) -> str:
        axis = VIEWS[name][1]
        return f"{'xyz'[axis]} = {number_format.time(cut.voxels.axes[axis][cut.cell[axis]])} mm"

    if len(views) == 1:
        title, _, *sides = VIEWS[views[0]]
        axes = [kit.dimension("xyz"[axis], "xyz"[axis], "mm") for axis in sides]
        xlim, ylim = ((middle[axis] - half, middle[axis] + half) for axis in sides)
        xlabel, ylabel = (f"← {_SIDES[a][0]}  {'xyz'[a]} (mm)  {_SIDES[a][1]} →" for a in sides)
        layers = _slice_layers(
            result, variable, cut, views[0], axes, (xlim, ylim), np.zeros(2), True
        )
        return kit.frame(
            layers, *axes, title=f"{title}: {place(views[0])}, {when}", xlim=xlim, ylim=ylim,
            width=_SIZE, height=_SIZE, equal=True, xlabel=xlabel, ylabel=ylabel,
        )  # fmt: skip

    axes = [kit.dimension("across", "Across", "mm"), kit.dimension("up", "Up", "mm")]
    layers, texts = [], []
    for index, name in enumerate(views):
        (_, _, across, up), x = VIEWS[name], 2.1 * half * index
        shift, box = np.array([x, 0]) - middle[[across, up]], ((x - half, x + half), (-half, half))
        layers += _slice_layers(result, variable, cut, name, axes, box, shift, name == views[-1])
        texts.append((x, 1.1 * half, place(name)))
        texts.append((x, -1.1 * half, "← {}      {} →".format(*_SIDES[across])))
    layers.append(
        kit.layer(hv.Labels(texts, axes), "titles", text_font_size="11px", text_color=kit.INK)
    )
    xlim, ylim = (-half, x + half), (-1.2 * half, 1.2 * half)
    return kit.frame(
        layers, *axes, title=f"Sources at {when}", xlim=xlim, ylim=ylim, equal=True, axes=False,
        width=round(100 * np.ptp(xlim) / half), height=240,
    )  # fmt: skip


def read_sources(data: kit.Data) -> xr.Dataset:
    """Return the result of `rft_sources` in memory. Anything else is refused."""
    result = read_rft(data)
    if "t2_source" not in result:
        raise ErpflowError("no source was tested.", "Put `rft_sources` after `rft`.")
    return result


def pick_quantity(result: xr.Dataset, quantity: str) -> str:
    """Return the name of the variable that a `quantity` draws."""
    index = kit.pick_names(list(QUANTITIES), quantity, "quantity", "quantity")[0]
    if (variable := list(QUANTITIES.values())[index]) not in result:
        raise ErpflowError(
            "this result was stored by an earlier release, and has no standardised estimate.",
            "Run its recipe again, or leave out `quantity`.",
            "quantity",
        )
    return variable


def sphere_of(result: xr.Dataset) -> dict[str, Any] | None:
    """Return the `centre` and `radius` of a spherical head model in mm, or None for another."""
    if result.attrs["head_model"] != "sphere":
        return None
    centre = [1000 * float(value) for value in result.attrs["sphere_centre"]]
    return {"centre": centre, "radius": 1000 * float(result.attrs["sphere_radius"])}


def choose_cut(result: xr.Dataset, time: kit.Time | None, position: Sequence[str] | None) -> Cut:
    """Return the cut at this time and position, by default through the peak."""
    t2, places = np.nan_to_num(tables.by_source(result, "t2_source")), tables.source_places(result)
    voxels = voxels_of(places, round(1000 * result.attrs["grid_spacing"], 6))
    sample = int(t2.max(axis=0).argmax()) if time is None else _pick_source_time(result, time)
    if time is None and (peak := peaks.main_peak(result)) is not None:
        sample = int(np.flatnonzero(tables.source_times(result) == peak["time_ms"])[0])
    if position is not None:
        return Cut(voxels, _pick_cell(voxels, position), sample)
    source = t2[:, sample].argmax()
    if "peak_source" in result and (located := result["peak_source"].values.flat[sample]) >= 0:
        source = int(located)
    if sources_are_alike(result):  # Only rounding error would decide which T² is largest.
        source = np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()
    return Cut(voxels, voxels.cells[voxels.owner[source]], sample)


def _pick_source_time(result: xr.Dataset, time: kit.Time) -> int:
    wanted = milliseconds(result["time"])[[kit.pick_time(result["time"], time)]]
    tested = tables.source_times(result)
    if wanted[0] not in tested:
        times = listing([kit.time_text(tested[[i]]) for i in range(tested.size)], 6)
        raise ErpflowError(
            f"sources were not tested at {kit.time_text(wanted)}, only at {times}.",
            "Choose a tested time. With `at: significant`, `rft_sources` tests every significant one.",
            "time",
        )
    return int(np.flatnonzero(tested == wanted[0])[0])


def _pick_cell(voxels: Voxels, position: Sequence[str]) -> np.ndarray:
    remedy = 'Give x, y and z with their unit, as in ["0 mm", "-20 mm", "60 mm"].'
    if np.shape(position) != (3,):
        raise ErpflowError(f"{position!r} is not a position.", remedy, "position")
    with errors_at_option("position"):
        place = np.array([1000 * parse_quantity(value, "distance").value for value in position])
    cell = np.round((place - voxels.origin) / voxels.step).astype(int)
    for name, at, value, axis in zip("xyz", cell, place, voxels.axes, strict=True):
        if not 0 <= at < axis.size:
            raise ErpflowError(
                f"{name} = {value:g} mm lies outside the sources, which run from {axis[0]:.0f} to "
                f"{axis[-1]:.0f} mm.",
                remedy,
                "position",
            )
    return cell


def _ends(voxels: Voxels, sphere: dict[str, Any] | None = None) -> np.ndarray:
    """Return the two ends of the sphere, or else of the grid, in the shape (axis, 2)."""
    if sphere:
        return np.array(sphere["centre"])[:, None] + [-sphere["radius"], sphere["radius"]]
    half = voxels.step / 2
    return np.array([[axis[0] - half, axis[-1] + half] for axis in voxels.axes])


def _slice_layers(
    result: xr.Dataset,
    variable: str,
    cut: Cut,
    view: str,
    axes: list[hv.Dimension],
    box: tuple[kit.Range, kit.Range],
    shift: np.ndarray,
    colour_bar: bool,
) -> list[Any]:
    """Return the layers of one slice. They are moved by `shift`, and their background fills `box`."""
    (_, depth, across, up), voxels = VIEWS[view], cut.voxels
    grid, inside = voxels.axes, voxels.cells[:, depth] == cut.cell[depth]
    t2, marks = np.full((2, grid[up].size, grid[across].size), np.nan)
    for image, name in ((t2, variable), (marks, "significant_source")):
        values = voxels.largest(tables.by_source(result, name)[:, [cut.sample]])[0]
        image[voxels.cells[inside, up], voxels.cells[inside, across]] = values[inside]
    (left, right), (bottom, top) = _ends(voxels)[[across, up]] + shift[:, None]
    edges = kit.outlines(marks > 0, (left, right)).array().astype(float)
    edges[:, 1::2] = bottom + voxels.step * (0.5 - edges[:, 1::2])
    place = np.array([axis[at] for axis, at in zip(grid, cut.cell, strict=True)])
    circles = []
    if sphere := sphere_of(result):
        centre, around = np.array(sphere["centre"]), np.linspace(0, 2 * np.pi, 73)
        radius = np.sqrt(max(sphere["radius"] ** 2 - (place - centre)[depth] ** 2, 0))
        circle = radius * np.column_stack([np.cos(around), np.sin(around)])
        circles.append(circle + centre[[across, up]] + shift)
    limit = max(kit.magnitude(result["t2_source"].values), largest_threshold(result))
    z, limit = (_T2, limit) if variable == "t2_source" else (_POWER, 1.0)
    scale, (x, y) = kit.colour_scale(limit, False), place[[across, up]] + shift

    def image_of(values: np.ndarray) -> hv.Image:
        return hv.Image(values[::-1], axes, [z], bounds=(left, bottom, right, top))

    # Matplotlib draws shapes over images, so the background is an image too.
    ground = hv.Image(np.zeros((2, 2)), axes, ["empty"], bounds=tuple(np.ravel(box, order="F")))
    return [
        kit.layer(ground, "background", cmap=[_EMPTY, _EMPTY], clim=(0, 1)),
        kit.layer(image_of(t2), "all", hover=[z.name], alpha=0.45, **scale),
        kit.layer(
            image_of(np.where(marks > 0, t2, np.nan)), "marked",
            colour_bar=z.label if colour_bar else None, **scale,
        ),
        kit.layer(hv.Segments(edges), "outlines", color=kit.INK, line_width=1.2),
        kit.layer(hv.Path(circles, axes), "sphere", color=kit.GREY, line_width=1.5),
        kit.rule(hv.Path([[(x, end) for end in box[1]]], axes), "across", color=kit.COLOURS[0]),
        kit.rule(hv.Path([[(end, y) for end in box[0]]], axes), "up", color=kit.COLOURS[0]),
    ]  # fmt: skip

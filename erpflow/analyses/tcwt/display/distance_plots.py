"""Draw each trial's Mahalanobis distance and the limit for outliers."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.errors import ErpflowError
from erpflow.ops.preprocessing.average import outlier_variables
from erpflow.plot import kit

CEILING = 3
"""Distances are drawn no higher than this multiple of the limit."""
COLOURS = [kit.GREY, kit.COLOURS[1]]
TRIAL, HEIGHT = kit.dimension("trial", "Trial"), kit.dimension("height", "Mahalanobis distance")
REJECTED, NOT_TRAINED = "rejected", "left out of training"


def trial_distances(data: kit.Data, *, subject: str | None = None) -> hv.Overlay:
    """Draw how far each of a subject's trials lies from the others, and the limit for outliers.

    Distances over three times the limit are drawn at that height, as triangles.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `tcwt`, for the trials that it left out of training. Or trials, averages or a
        test that follow `reject_pca`, for the trials that were rejected.
    subject : str, optional
        The subject, by default the first.

    Returns
    -------
    holoviews.Overlay
        The Points "trials", whose dimension `distance` is never cut short, and the HLine "limit".

    Examples
    --------
    >>> plot.trial_distances(results["erps"], subject="03")  # doctest: +SKIP
    """
    data = kit.as_dataset(data)
    if "scalogram" in data:
        names, meaning = ["score_subject", "distance", "distance_limit", "outlier"], NOT_TRAINED
    elif screened := outlier_variables(data):
        names = [f"screened_{name}" for name in ("subject", "distance", "limit", "rejected")]
        data, meaning = xr.Dataset(screened), REJECTED
    else:
        raise ErpflowError(
            "these data hold no distances of trials.",
            "Give the result of `tcwt`, or data that has been through `reject_pca`.",
        )
    data = kit.computed(data[names])
    subjects, distance, limit, marked = (data[name].values for name in names)
    subjects = np.array([str(name) for name in subjects])
    known = list(dict.fromkeys(subjects.tolist()))
    name = known[kit.pick_names(known, subject, "subject", "subject")[0]]
    own = subjects == name
    found = distance_data(distance[own], limit[own], marked[own].astype(bool), meaning)
    return draw_distances(found, meaning, f"Subject {name}: " if len(known) > 1 else "")


def distance_data(
    distance: np.ndarray, limit: np.ndarray, marked: np.ndarray, meaning: str
) -> dict[str, Any]:
    """Return what is drawn of one subject. `meaning` says what happened to the marked trials."""
    measured = np.isfinite(distance)
    height = kit.magnitude(limit)
    top = min(max(kit.magnitude(distance), height), CEILING * height)
    return {
        "distance": distance,
        "marked": marked,
        "limit": height,
        "ceiling": CEILING * height,
        "x": [0, distance.size + 1],
        "y": [0, 1.06 * top],
        "title": f"{(marked & measured).sum():,} of {measured.sum():,} measured trials {meaning}",
    }


def draw_distances(found: dict[str, Any], meaning: str, whose: str = "") -> hv.Overlay:
    """Draw the result of `distance_data`, under a title that begins with `whose`."""
    distance, marked, ceiling = found["distance"], found["marked"], found["ceiling"]
    within, layers = distance <= ceiling, []
    for label, chosen, colour, marker in (
        ("kept", ~marked & within, COLOURS[0], "circle"),
        (meaning, marked & within, COLOURS[1], "circle"),
        ("kept, off the scale", ~marked & (distance > ceiling), COLOURS[0], "triangle"),
        (f"{meaning}, off the scale", marked & (distance > ceiling), COLOURS[1], "triangle"),
    ):
        if chosen.any():
            own = distance[chosen]
            columns = (np.flatnonzero(chosen) + 1, np.minimum(own, ceiling), own)
            points = hv.Points(columns, [TRIAL, HEIGHT], [kit.dimension("distance", "Distance")])
            layers.append(
                kit.layer(
                    points, "trials", label=label, hover=["trial", "distance"], color=colour,
                    line_color=None, size=6, marker=marker,
                )
            )  # fmt: skip
    line = hv.HLine(found["limit"])
    layers.append(kit.rule(line, "limit", color=kit.INK, line_dash="dashed", visible=bool(layers)))
    return kit.frame(
        layers, TRIAL, HEIGHT, title=whose + found["title"], xlim=found["x"], ylim=found["y"],
        width=700, height=260, legend="bottom_left",
    )  # fmt: skip

"""Build the report's figure of the trials' Mahalanobis distances, with a menu of subjects."""

from collections.abc import Mapping

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.tcwt.display.distance_plots import (
    CEILING,
    COLOURS,
    NOT_TRAINED,
    REJECTED,
    distance_data,
    draw_distances,
)
from erpflow.core.errors import counted
from erpflow.plot import kit
from erpflow.report.blocks import paragraph
from erpflow.report.figures.figure import Figure, Key, Panel, Parts, subject_picker
from erpflow.report.quality import heading, steps_text

MOST_TRIALS = 100_000


def outliers(results: Mapping[str, xr.Dataset]) -> Parts:
    """Yield the part of the report that shows the distances from `reject_pca`.

    Steps that share their trials share one figure.
    """
    trials_per_step = {
        step: set(
            zip(
                result["screened_distance"].fillna(-1).values,
                result["screened_rejected"].values,
                strict=True,
            )
        )
        for step, result in results.items()
    }
    sharing: dict[str, list[str]] = {}
    for step in sorted(trials_per_step, key=lambda name: -len(trials_per_step[name])):
        widest = next(
            (name for name in sharing if trials_per_step[step] <= trials_per_step[name]), step
        )
        sharing.setdefault(widest, []).append(step)
    yield heading("Outliers")
    for steps in sharing.values():
        names = ("subject", "distance", "limit", "rejected")
        subjects, distance, limit, rejected = (
            results[steps[0]][f"screened_{n}"].values for n in names
        )
        measured, rejected = np.isfinite(distance), rejected.astype(bool)
        yield paragraph(
            f"{steps_text(steps)}: reject_pca measured {counted(int(measured.sum()), 'trial')}, of which "
            f"{(distance > limit).sum():,} lay beyond the limit and {(rejected & measured).sum():,} "
            "were rejected in all."
        )
        note = (
            "A trial under the limit can still be rejected: within its condition, with its whole "
            "subject, or by a later operator."
        )
        yield distances(subjects, distance, limit, rejected, REJECTED, note)


def training_distances(result: xr.Dataset) -> Figure:
    """Draw the distances of a t-CWT model's trials, and mark those left out of training."""
    names = ("score_subject", "distance", "distance_limit", "outlier")
    subjects, distance, limit, outlier = (result[name].values for name in names)
    note = (
        "Outliers do not train the model, but are still classified. A trial under the limit can "
        "still be an outlier within its class."
    )
    return distances(subjects, distance, limit, outlier, NOT_TRAINED, note)


def distances(
    subjects: np.ndarray,
    distance: np.ndarray,
    limit: np.ndarray,
    marked: np.ndarray,
    meaning: str,
    note: str,
) -> Figure:
    """Draw each trial's distance and the limit, with a subject picker if there are several.

    The arrays have the shape (trial,). `meaning` says what happened to the `marked` trials, such as
    "rejected". `note` is added to the caption.
    """
    subject_of, names = pd.factorize(subjects.astype(object))
    n_shown = max(1, int((np.bincount(subject_of).cumsum() <= MOST_TRIALS).sum()))
    per_subject = [
        distance_data(
            distance[subject_of == k],
            limit[subject_of == k],
            marked[subject_of == k].astype(bool),
            meaning,
        )
        for k in range(n_shown)
    ]
    first = per_subject[0]
    dots = kit.layer(
        hv.Points([(0, 0)]), "trials", each={"fill_color": COLOURS[:1]}, line_color=None, size=6
    )
    keys = [Key("kept", COLOURS[0]), Key(meaning, COLOURS[1]), Key("limit", kit.INK, "dashed")]
    caption = f"Dots show each trial's distance from the mean, in the principal components. {note}"
    if (distance > CEILING * limit).any():
        caption += (
            f" Distances over {CEILING} times the limit are drawn at that height; hover for them."
        )
    if np.isnan(distance).any():
        caption += " Trials that were rejected before, or have missing values, have no distance."
    controls, capped = subject_picker([str(name) for name in names[:n_shown]], len(names))
    data = {"colours": COLOURS, "meaning": meaning, "fits": per_subject}
    panel = Panel.of(
        "distances", draw_distances(first, meaning), keys=keys, scripted=[dots], linked=True
    )
    return Figure([panel], caption + capped, controls, "distances", data)

"""Draw what each subject lost in trials, and how precisely each was measured."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import MaxNLocator

from erpflow.core.computing import compute
from erpflow.core.dataset import label_values
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import is_measure
from erpflow.core.names import natural_order
from erpflow.engine.tables import labels, milliseconds
from erpflow.engine.tables.measures import bad_channels, in_milliseconds, measured
from erpflow.engine.tables.quality import trials_table
from erpflow.ops.overview import level_names, with_overview
from erpflow.ops.quality.measuring import averages_of, brain_channels
from erpflow.plot import cells, kit, sampled

_SUBJECT = kit.dimension("subject", "Subject")
_CONDITION = kit.dimension("condition", "Condition")
_REASON = "dropped: "
_COUNTS = ["n_kept", "n_dropped", "cell_used"]
_MOST_TICKS = 40
_BAND = 1.45  # The conditions' bands are this far apart, as a multiple of their axes' height.
_MARKERS = ("circle", "square", "triangle", "diamond")


def trials_lost(
    data: kit.Data, *, conditions: kit.Names = None, colours: kit.Colours = None
) -> hv.Overlay:
    """Draw the share of trials that each subject lost in each condition, stacked by reason.

    Each condition has a band of its own, and all bands have one scale.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        Trials, averages or a test, either stored or as an operator returned them.
    conditions : str or list of str, optional
        The conditions to draw, by default all.
    colours : mapping or list, optional
        The colours of the reasons.

    Returns
    -------
    holoviews.Overlay
        One Rectangles per reason in the group "lost". Each bar has its `subject`, `condition`,
        `reason`, number of `trials` and `share` in per cent.

    Examples
    --------
    >>> plot.trials_lost(results["erps"])  # doctest: +SKIP
    """
    counts = _trial_counts(kit.as_dataset(data))
    known = list(dict.fromkeys(counts["condition"]))
    levels = [known[i] for i in kit.pick_names(known, conditions, "condition", "conditions")]
    subjects = list(dict.fromkeys(counts["subject"]))
    counts = counts[counts["condition"].isin(levels)]
    reasons = [n.removeprefix(_REASON) for n in counts if n.startswith(_REASON) and counts[n].any()]
    per_trial = 100 / (counts["kept"] + counts["dropped"]).clip(lower=1)
    most = max((counts["dropped"] * per_trial).max(), 10)
    top = float(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, most - 1e-9)[-1])
    floors = _BAND * top * np.arange(len(levels))[::-1]
    place = pd.Index(subjects).get_indexer(counts["subject"])
    bottom = floors[pd.Index(levels).get_indexer(counts["condition"])]
    facts = [
        _SUBJECT, _CONDITION, kit.dimension("reason", "Reason"), kit.dimension("trials", "Trials"),
        kit.dimension("share", "Share", "%"),
    ]  # fmt: skip
    layers = []
    for reason, colour in zip(reasons, kit.pick_colours(reasons, colours), strict=True):
        n = counts[_REASON + reason].to_numpy()
        share = n * per_trial.to_numpy()
        columns = [place - 0.4, bottom, place + 0.4, bottom + share]
        columns += [counts["subject"], counts["condition"], np.full(n.size, reason), n, share]
        bars = hv.Rectangles(tuple(np.asarray(column)[n > 0] for column in columns), vdims=facts)
        tips = [fact.name for fact in facts]
        layers.append(
            kit.layer(bars, "lost", label=reason, hover=tips, color=colour, line_color=None)
        )
        bottom = bottom + share
    layers.append(kit.rule(hv.HLines(floors), "floors"))
    names = [(-0.4, floor + 1.14 * top, name) for floor, name in zip(floors, levels, strict=True)]
    style: dict[str, Any] = {"text_align": "left", "text_font_size": "11px", "text_color": kit.INK}
    layers.append(kit.layer(hv.Labels(names), "conditions", **style))
    ticks = [(floor + tick, f"{tick:g}") for floor in floors for tick in (0, top / 2, top)]
    return kit.frame(
        layers, _SUBJECT, kit.dimension("lost", "Trials lost", "%"), legend="right",
        title="Trials lost, by reason" if reasons else "No trial was lost",
        ylim=(0, floors[0] + 1.3 * top), yticks=sorted(ticks), height=130 + 80 * len(levels),
        **_subject_axis(subjects),
    )  # fmt: skip


def _trial_counts(data: xr.Dataset) -> pd.DataFrame:
    if "signal" in data:  # Operators may have changed it since its trials were counted.
        data = with_overview(kit.observations(data, with_axis=True))
    if "n_kept" not in data:
        raise ErpflowError(
            "these data hold no counts of trials.", "Give trials, averages or a test of them."
        )
    along = {"cell", "flag_row", "tally_row"}
    counts = [name for name, variable in data.data_vars.items() if along & set(variable.dims)]
    return trials_table(kit.computed(data[list({*_COUNTS, *counts})]))


def measurement_error(
    data: kit.Data,
    *,
    channel: str | None = None,
    conditions: kit.Names = None,
    by: kit.Names = None,
    where: cells.Where = None,
    window: kit.Window = None,
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw the standardised measurement error (SME) of each subject and condition.

    The SME is the standard error of one subject's measured value (Luck et al., 2021). For
    waveforms, the root mean square of their pointwise standard errors is drawn instead. That is
    larger than the SME of a mean amplitude, in which some of the noise cancels.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `measure` on trials, or else trials, or averages with standard errors.
    channel : str, optional
        One channel. By default it is a measure's first channel. For waveforms, the root mean square
        is by default also over all brain channels that have the unit of the first.
    conditions : str or list of str, optional
        The conditions to draw, by default all.
    by : str or list of str, optional
        The labels whose cells get their own markers. By default these are the conditions, divided
        by any other label that a subject has several averages of, such as the session.
    where : mapping, optional
        The observations to keep, written as for `select`, such as `{"session": "post"}`.
    window : pair of times, optional
        The times of waveforms to include, by default the whole epoch.
    colours : mapping or list, optional
        The conditions' colours.

    Returns
    -------
    holoviews.Overlay
        One Scatter per condition in the group "errors", with a dot for each average or value that
        is not rejected or marked bad. The dimension `name` holds the dot's subject.

    Examples
    --------
    >>> plot.measurement_error(results["p3"])  # doctest: +SKIP
    """
    order = kit.level_order(data := kit.as_dataset(data))
    data = kit.observations(data)
    picks = None if channel is None else kit.pick_channels(data, channel, "channel")
    if picks and picks[1:]:
        raise ErpflowError(
            "the error of a mean of channels does not follow from their own errors.",
            "Name one channel, or use `measure` with `pool: true`.",
            "channel",
        )
    if "subject" not in data.coords:
        raise ErpflowError("the subjects were averaged together.", "Give an earlier step.")
    chosen = cells.choose(data, None, by, where)
    if by is None and conditions is None and chosen.pooled and "n_trials" in data:
        parts = sampled.joined_labels(chosen.waves, " × ".join(chosen.pooled))
        names = parts + "/" + label_values(chosen.waves, "condition")
        chosen.waves, chosen.changed = sampled.with_levels(chosen.waves, names), True
    data = chosen.waves if chosen.changed else data
    errors = _measure_errors if is_measure(data) else _waveform_errors
    dots, y, title = errors(data, picks, window)
    notes = [note for note in chosen.notes if not note.startswith("mean over")]
    if dots.duplicated(["subject", "condition"]).any() and chosen.pooled:
        notes.append(f"one dot per {' and '.join(chosen.pooled)}")
    title = cells.titled(title, notes)
    if dots["error"].isna().all():
        raise ErpflowError(
            "these data have no standard errors, which need several trials per value.",
            "Give single trials, or the result of `average` or `measure` on them.",
        )
    subjects = list(dict.fromkeys(dots["subject"]))
    known = sorted(set(dots["condition"]), key=natural_order)
    levels = [known[i] for i in kit.pick_names(known, conditions, "condition", "conditions")]
    layers = []
    for i, colour in enumerate(kit.pick_colours(levels, colours, order or known)):
        own = dots[dots["condition"] == levels[i]].dropna()
        x = pd.Index(subjects).get_indexer(own["subject"]) + 0.6 * ((i + 0.5) / len(levels) - 0.5)
        points = (x, own["error"].to_numpy(), own["subject"].to_numpy(object))
        layers.append(
            kit.layer(
                hv.Scatter(points, _SUBJECT, [y, kit.dimension("name", "Name")]), "errors",
                label=levels[i], hover=["name", y.name], color=colour,
                size=7 if len(subjects) <= _MOST_TICKS else 4, marker=_MARKERS[i % len(_MARKERS)],
            )
        )  # fmt: skip
    top = 1.1 * kit.magnitude(dots.loc[dots["condition"].isin(levels), "error"].to_numpy())
    return kit.frame(
        layers, _SUBJECT, y, title=title, ylim=(0, top), legend="right", height=300,
        **_subject_axis(subjects),
    )  # fmt: skip


def _measure_errors(
    data: xr.Dataset, picks: list[int] | None, window: kit.Window
) -> tuple[pd.DataFrame, hv.Dimension, str]:
    """Return a measure's SMEs at one channel, with their dimension and a title."""
    if window is not None:
        raise ErpflowError("a measure has its own window.", "Leave out `window`.", "window")
    (data,) = compute(data.isel(channel=picks or [0]), what="Computing the plot")
    data = in_milliseconds(data)
    error = np.where(bad_channels(data), np.nan, measured(data)[1])[:, 0]
    dots = {"subject": label_values(data, "subject"), "condition": level_names(data)}
    y = kit.dimension("sme", "SME", labels(data, "unit")[0])
    title = f"Standardised measurement error: {labels(data, 'channel')[0]}"
    return pd.DataFrame(dots | {"error": error}), y, title


def _waveform_errors(
    data: xr.Dataset, picks: list[int] | None, window: kit.Window
) -> tuple[pd.DataFrame, hv.Dimension, str]:
    """Return the root mean square of each average's standard errors, its dimension and a title."""
    if picks is None:
        units, brain = data["unit"].values, brain_channels(data).tolist() or [0]
        picks = [index for index in brain if units[index] == units[brain[0]]]
    data = data.isel(channel=picks, time=kit.pick_window(data["time"], window))
    averages = averages_of(data)
    lazy = (averages.error**2).mean(axis=2), averages.weights
    squares, weights = compute(*lazy, what="Computing the plot")
    error = np.sqrt(pd.DataFrame(np.where(weights > 0, squares, np.nan)).mean(axis=1))
    dots = {"subject": averages.subjects, "condition": averages.levels, "error": error}
    y = kit.dimension("standard_error", "RMS standard error", labels(data, "unit")[0])
    place = f"{len(picks)} channels" if picks[1:] else labels(data, "channel")[0]
    title = f"Standard error of the averages: {place}, {kit.time_text(milliseconds(data['time']))}"
    return pd.DataFrame(dots), y, title


def _subject_axis(subjects: list[str]) -> dict[str, Any]:
    """Return the options of a frame in which subject s is at x = s."""
    ticks = list(enumerate(subjects))[:: -(-len(subjects) // _MOST_TICKS)]
    crowded = len(ticks) * (1 + max(map(len, subjects))) > 70
    ends = (-0.6, len(subjects) - 0.4)
    return {"xticks": ticks, "xlim": ends, "xrotation": 90 if crowded else 0, "width": 760}

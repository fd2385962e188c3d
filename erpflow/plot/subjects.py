"""Draw each subject's waveform, with the mean over subjects."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.chance import is_decoding
from erpflow.core.dataset import label_values
from erpflow.core.errors import ErpflowError
from erpflow.core.names import natural_order
from erpflow.engine.tables import labels, milliseconds
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.inference.design_from_labels import read_layout
from erpflow.plot import cells, kit, margins, sampled
from erpflow.plot.differences import refuse_measure

SUBJECT = hv.Dimension("subject", label="Subject")
Groups = dict[str, tuple[np.ndarray, np.ndarray]]


def subject_waves(
    data: kit.Data,
    *,
    channel: kit.Names = None,
    conditions: kit.Names = None,
    contrast: sampled.Contrast = None,
    by: kit.Names = None,
    where: cells.Where = None,
    subject: str | None = None,
    at: kit.At = None,
    window: kit.Window = None,
    family: str | None = None,
    positive: kit.Positive = "up",
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw each subject's average as a thin line, and the mean over subjects as a thick one.

    Hovering names a subject. Rejected averages and bad channels are left out.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        Trials or averages of several subjects, or a test of them. A stored test needs them stored.
    channel : str or list of str, optional
        A channel, or several whose mean is drawn. By default it is the channel of a test's peak,
        or else the one where the conditions differ most.
    conditions : str or list of str, optional
        The conditions to draw, by default all.
    contrast : str or mapping, optional
        A contrast within subjects to draw instead, written as for `ttest`. A paired test shows its
        own contrast unless `conditions` is given.
    by : str or list of str, optional
        The labels whose cells take the place of the conditions, such as `["group", "condition"]`.
        A cell is then named as in "patient/target". The title says what is averaged over.
    where : mapping, optional
        The observations to keep, written as for `select`, such as `{"session": "post"}`.
    subject : str, optional
        One subject to pick out with a dashed line.
    at : str, optional
        The training time or frequency to draw, such as "300 ms", if the data has such an axis. For
        training times the default is "diagonal", where each classifier is tested at its own time.
    window : pair of times, optional
        The times to draw. By default it is the whole epoch.
    family : str, optional
        The effect of a test that has several, by default the first. Naming an ANOVA's effect
        draws its levels. The thick line is always the plain mean of the thin ones.
    positive : "up" or "down"
        The direction of positive values.
    colours : mapping or list, optional
        The conditions' colours.

    Returns
    -------
    holoviews.Overlay
        Per condition, the subjects' lines in the group "subjects" and their mean in "lines".

    Examples
    --------
    >>> plot.subject_waves(results["erps"], contrast="target - standard")  # doctest: +SKIP
    """
    data = kit.at_axis(kit.one_family(data, family), at)
    refuse_measure(data)
    if contrast is not None and conditions is not None:
        raise ErpflowError("a contrast names its own conditions.", "Leave out one.", "conditions")
    is_test = kit.is_test(data)
    data = kit.read_test(data) if is_test else data
    picks, place = kit.pick_mean(
        kit.means(data) if channel is None and not is_test else data, channel
    )
    chosen = margins.observed(data, picks, by, where, family)
    if chosen is None:
        raise ErpflowError(
            "the averages behind this test are not stored with it.",
            "Give the result of `average`, or the step that holds the subjects' averages.",
        )
    waves = chosen.waves
    if len(set(labels(waves, "subject"))) < 2:
        raise ErpflowError(
            "these data do not hold several subjects.", "Use `plot.waveforms` or `plot.trials`."
        )
    if contrast is None and conditions is None and data.attrs.get("design") == "paired":
        contrast = (
            sampled.tested_weights(data) if is_test and "estimate" in data and not where else None
        )
    levels = sorted(set(labels(waves, "condition")), key=natural_order)
    samples = kit.pick_window(waves["time"], window)
    chosen.waves = waves.isel(time=samples)
    with cells.advice_on_labels(margins.factors(data) if is_test else data, contrast or conditions):
        if contrast is None:
            named = kit.pick_names(levels, conditions, "condition", "conditions")
            usable = sampled.usable_waves(sampled.per_subject(chosen.waves))
            groups, notes = _conditions(usable, [levels[i] for i in named]), chosen.remarks()
        else:
            weights = sampled.read_weights(contrast, levels)
            usable, notes = chosen.for_contrast(weights)
            groups, colours = _contrast(usable, weights), kit.INK if colours is None else colours
    if not groups:
        raise ErpflowError(
            f"{place} is bad or rejected in every subject.", "Choose another channel.", "channel"
        )
    if subject is not None:
        known = list(dict.fromkeys(labels(usable, "subject")))
        kit.pick_names(known, subject, "usable subject", "subject")

    times = milliseconds(usable["time"])
    y, origin = kit.shown_values(
        data, picks[0], weights if contrast is not None and is_decoding(data) else None
    )
    groups = {name: (subjects, values + origin) for name, (subjects, values) in groups.items()}
    own = kit.pick_colours(list(groups), colours, kit.level_order(data) or levels)
    thin, thick = [], []
    for (name, (subjects, values)), colour in zip(groups.items(), own, strict=True):
        lines = kit.many_lines(times, values.astype(np.float32), y, SUBJECT, list(subjects))
        alpha = float(np.clip(1.2 / np.sqrt(len(values)), 0.08, 0.5))
        style: dict[str, Any] = {"color": colour, "alpha": alpha, "line_width": 1}
        thin.append(kit.layer(lines, "subjects", hover=["subject"], **style))
        label = f"{name if contrast is None else 'Mean'} (n = {len(values):,})"
        mean = hv.Curve(kit.trace(times, values.mean(axis=0)), kit.TIME, y)
        thick.append(kit.layer(mean, "lines", label=label, color=colour, line_width=3))
        for row in values[subjects == str(subject)] if subject is not None else ():
            one = hv.Curve(kit.trace(times, row), kit.TIME, y)
            thick.append(kit.layer(one, "chosen", color=colour, line_width=2, line_dash="dashed"))
    place = f"the {place}" if len(picks) > 1 else place
    place = "in GFP" if kit.is_of_whole_maps(data) else f"at {place}"
    place = "in decoding" if is_decoding(data) else place
    what = (
        "Each subject"
        if contrast is None
        else f"Each subject's {sampled.with_minus(next(iter(groups)))}"
    )
    title = f"{what} {place}" + ("" if subject is None else f" (dashed: {subject})")
    title = cells.titled(title, kit.slice_notes(data) + notes)
    return kit.frame(
        [*kit.zero_lines(origin), *thin, *thick], kit.TIME, y, title=title, xlim=kit.time_range(times),
        positive=kit.direction(data, positive),
        legend=True if len(groups) <= 5 else "right",
    )  # fmt: skip


def _conditions(usable: xr.Dataset, levels: list[str]) -> Groups:
    """Return the subjects and their waveforms (subject, time) in each level that has any."""
    subjects, names = (label_values(usable, name) for name in ("subject", "condition"))
    signal = usable["signal"].values[:, 0]
    return {n: (subjects[names == n], signal[names == n]) for n in levels if n in names}


def _contrast(usable: xr.Dataset, weights: sampled.Weights) -> Groups:
    if not usable.sizes["observation"]:
        return {}
    layout = read_layout(usable, weights, "condition")
    if layout.rows is None:
        raise ErpflowError(
            "this contrast is between subjects, so no subject has a wave of it.",
            "Leave out `contrast`, to draw the subjects of each group.",
            "contrast",
        )
    subjects = label_values(usable, "subject")[layout.rows[:, 0]]
    return {contrast_text(weights): (subjects, layout.units(usable["signal"].values[:, 0]))}

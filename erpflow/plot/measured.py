"""Draw the waveforms that a measure was taken from, with its window and its peaks or latencies."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.chance import is_decoding
from erpflow.core.computing import compute
from erpflow.core.dataset import MEASURED, MEASURED_TIME, OBSERVATION, kept, label_values
from erpflow.core.errors import ErpflowError, errors_at_option
from erpflow.core.holds import is_measure
from erpflow.core.names import find_channels, natural_order
from erpflow.engine.tables import labels, milliseconds
from erpflow.ops.measured_waves import VALUE, WAVE, has_measured_waves, measured_definitions
from erpflow.ops.overview import level_names
from erpflow.plot import cells, kit, margins
from erpflow.plot.kit.reading import stored_step

_MOST_WAVES = 2000
_MOST_INSIDE = 2  # This many entries of a legend lie within the axes.
_SUBJECT = kit.dimension("subject", "Subject")


def measure_waves(
    data: kit.Data,
    *,
    measure: str | None = None,
    channel: str | None = None,
    conditions: kit.Names = None,
    by: kit.Names = None,
    where: cells.Where = None,
    subject: str | None = None,
    window: kit.Window = None,
    positive: kit.Positive = "up",
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw each subject's measured waveform, with the measure's window shaded.

    A dot marks each peak, onset or latency. A wave without a value has no dot, and a mean or an
    area has none. Check that the window holds the component, and that no dot lies on its edge. The
    thick lines are the means of the thin ones. After a jackknife, each thin line is the grand
    average without one subject. Rejected averages and bad channels are left out.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `measure`, or of `ttest`, `anova` or `glm` on it. A measure of single trials
        keeps no waveforms.
    measure : str, optional
        The name of one of several measures, by default the first.
    channel : str, optional
        One of the measured channels. By default it is that of a test's largest statistic, or else
        the first.
    conditions : str or list of str, optional
        The conditions to draw, by default all.
    by : str or list of str, optional
        The labels whose cells take the place of the conditions, such as `["group", "condition"]`.
        A cell is then named as in "patient/target". The title says what is averaged over.
    where : mapping, optional
        The observations to keep, written as for `select`, such as `{"session": "post"}`.
    subject : str, optional
        One subject to draw, by default all.
    window : pair of times, optional
        The times to draw, such as `["-100 ms", "600 ms"]`. By default it is the whole epoch.
    positive : "up" or "down"
        The direction of positive values.
    colours : mapping or list, optional
        The conditions' colours.

    Returns
    -------
    holoviews.Overlay
        For each condition, the groups "subjects", "lines" (their mean) and "marks", over the group
        "window".

    Examples
    --------
    >>> peaks = ops.measure(trials, kind="peak", window=["300 ms", "500 ms"])  # doctest: +SKIP
    >>> plot.measure_waves(peaks, channel="Pz")  # doctest: +SKIP
    """
    given = kit.as_dataset(data)
    data = _with_waves(given)
    index = _pick_site(data, measure, channel)
    name = labels(data, "measure_name")[index] if "measure_name" in data.coords else ""
    definition = measured_definitions(data)[name]
    subjects, levels, keep = _rows(data)
    levels, notes = _regrouped(data, subjects, levels, by, where)
    known = labels(data, "level") if MEASURED in data.dims else []
    drawn = set(levels) - {""}
    known = sorted(drawn, key=natural_order) if drawn - set(known) or where else known
    names = [known[i] for i in kit.pick_names(known, conditions, "condition", "conditions")]
    kit.pick_names(list(dict.fromkeys(subjects)), subject, "subject", "subject")
    rows = np.flatnonzero(np.isin(levels, names) & (subject is None or subjects == str(subject)))
    if rows.size > _MOST_WAVES:
        raise ErpflowError(
            f"the measure has {rows.size:,} waveforms, which is too many to draw.",
            "Choose a `subject`, or fewer `conditions`.",
        )
    lazy = (data.variables[key][rows, index].data for key in (WAVE, VALUE))
    waves, values, keep = compute(*lazy, keep[rows], what="Averaging the measured waves")
    used = keep & np.isfinite(waves).any(axis=1)
    waves, values, rows = waves[used].astype(float), values[used], rows[used]

    times, samples = milliseconds(data[MEASURED_TIME]), kit.pick_window(data[MEASURED_TIME], window)
    units = definition["units"]
    unit = units.get(labels(data, "channel_type")[index], next(iter(units.values())))
    y = kit.amplitude(data, index)
    y = y.clone(unit=None if is_decoding(data) else unit or None, soft_range=(0, 0))
    marks = _marks(definition, times, waves, values)
    layers = [kit.window_layer(definition["window"]), *kit.zero_lines()]
    order = kit.level_order(given) or known
    above = []
    for level, colour in zip(names, kit.pick_colours(names, colours, order), strict=True):
        if not (own := levels[rows] == level).any():
            continue
        shown, whose = waves[own, samples], subjects[rows][own]
        thin = kit.many_lines(times[samples], shown, y, _SUBJECT, whose)
        alpha = float(np.clip(2.5 / np.sqrt(rows.size), 0.1, 0.5))
        style: dict[str, Any] = {"color": colour, "alpha": alpha, "line_width": 1}
        layers.append(kit.layer(thin, "subjects", hover=["subject"], **style))
        mean = shown.mean(axis=0, keepdims=True)
        above += kit.wave_layers(times[samples], mean, None, y, [level], [colour])
        if (found := np.isfinite(marks[own]).all(axis=1)).any():
            dots = hv.Points((*marks[own][found].T, whose[found]), [kit.TIME, y], [_SUBJECT])
            style = {"color": colour, "line_color": "white", "line_width": 0.7, "size": 7}
            above.append(kit.layer(dots, "marks", hover=["subject", "time", y.name], **style))
    above.sort(key=lambda one: one.group == "marks")
    title = _title(data, name, definition["kind"], index, subject, int(np.isnan(values).sum()))
    title = cells.titled(title, notes)
    return kit.frame(
        [*layers, *above], kit.TIME, y, title=title, xlim=kit.time_range(times[samples]),
        positive=kit.direction(data, positive),
        legend=True if len(names) <= _MOST_INSIDE else "right",
    )  # fmt: skip


def _with_waves(data: xr.Dataset) -> xr.Dataset:
    """Return the data with its waveforms, which a stored step leaves in its store."""
    if not has_measured_waves(data):
        if not is_measure(data):
            raise ErpflowError("these data hold no measure.", "Give the result of `measure`.")
        raise ErpflowError(
            "this measure does not hold its waveforms. It is of single trials, or an operator has "
            "changed its values, or an earlier release of erpflow stored it.",
            "Draw the result of `measure` itself, or run the recipe again. For single trials, use "
            "`plot.trials` on the data before `measure`.",
        )
    if WAVE in data or (whole := stored_step(data)) is None:
        return data
    return whole.sel(channel=np.atleast_1d(data["channel"].values))


def _rows(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return each waveform's subject and condition, and a mask of those in use that may be lazy."""
    if MEASURED in data.dims:
        subjects, levels = (data[f"measured_{key}"].values for key in ("subject", "level"))
        keep = data["measured_kept"].data
        if "cell_used" in data:  # A paired test leaves out a subject who lacks a condition.
            owns = subjects[:, None] == data["cell_subject"].values
            keep = keep & (owns & data["cell_used"].data).any(axis=1)
        return subjects, levels, keep
    everyone = np.full(data.sizes[OBSERVATION], "all", dtype=object)
    subjects = label_values(data, "subject") if "subject" in data.coords else everyone
    return subjects, level_names(data), kept(data)


def _regrouped(
    data: xr.Dataset, subjects: np.ndarray, levels: np.ndarray, by: kit.Names, where: cells.Where
) -> tuple[np.ndarray, list[str]]:
    """Return each waveform's level, which is empty if it is not selected, and the title's notes."""
    if MEASURED in data.dims:
        if not (margin := margins.of_test(data, by, where, None)):
            return levels, []
        level = {cell: name for name, own in margin.members.items() for cell in own}
        return np.array([level.get(cell, "") for cell in levels], object), margin.notes
    numbered = data.assign_coords(erpflow_row=(OBSERVATION, np.arange(subjects.size)))
    chosen, names = cells.choose(numbered, None, by, where), np.full(subjects.size, "", object)
    names[chosen.waves["erpflow_row"].values] = label_values(chosen.waves, "condition")
    return names, chosen.remarks()


def _pick_site(data: xr.Dataset, measure: str | None, channel: str | None) -> int:
    """Return the index along `channel` of one measure at one site."""
    sites, among = labels(data, "channel"), np.arange(data.sizes["channel"])
    if names := labels(data, "measure_name"):
        if measure is None and channel in sites:
            return sites.index(channel)
        name = names[kit.pick_names(names, measure, "measure", "measure")[0]]
        sites, among = labels(data, "measure_site"), np.flatnonzero(np.array(names) == name)
    elif measure is not None:
        raise ErpflowError("this step has one measure only.", "Leave out `measure`.", "measure")
    if channel is not None:
        if np.size(channel) != 1:
            remedy = "Choose one channel, or give `pool: true` to `measure`."
            raise ErpflowError("the mean of these channels was not measured.", remedy, "channel")
        with errors_at_option("channel"):
            wanted = [str(np.ravel(channel)[0])]
            return int(among[find_channels(wanted, [sites[i] for i in among])[0]])
    if among.size == 1 or "statistic" not in data:
        return int(among[0])
    (statistic,) = compute(data["statistic"].transpose("channel", ...).data, what="Testing")
    strength = np.nan_to_num(np.abs(statistic)).reshape(len(sites), -1).max(axis=1)
    return int(among[strength[among].argmax()])


def _marks(
    definition: dict[str, Any], times: np.ndarray, waves: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return the time in ms and the height of each wave's mark, of shape (wave, 2), or NaN."""
    if "latency" in definition["kind"]:
        heights = [
            np.interp(1000 * at, times, wave) for at, wave in zip(values, waves, strict=True)
        ]
        return np.column_stack([1000 * values, heights])
    if definition["kind"] != "peak_amplitude":
        return np.full((len(waves), 2), np.nan)
    # A peak's amplitude is that of one sample of the window, which is found again by its value.
    start, end = 1000 * np.array(definition["window"])
    inside = (times >= start - 1e-3) & (times <= end + 1e-3)
    distance = np.nan_to_num(np.abs(waves[:, inside] - values[:, None]), nan=np.inf)
    return np.column_stack([times[inside][distance.argmin(axis=1)], values])


def _title(
    data: xr.Dataset, name: str, kind: str, index: int, subject: str | None, n_lacking: int
) -> str:
    site = labels(data, "measure_site" if name else "channel")[index]
    what = kind.replace("_", " ")
    what = what.replace("amplitude", "score") if is_decoding(data) else what
    if held := kit.spectral_kind(data):
        what = what.replace("amplitude", "coherence" if held == "itc" else "power")
    own = name.removesuffix(kind).removesuffix("_")
    title = f"{own}: {what} at {site}" if own else f"{what.capitalize()} at {site}"
    if "jackknife" in data.attrs:
        title += f", leaving out {'each subject' if subject is None else f'subject {subject}'}"
    elif subject is not None:
        title += f", subject {subject}"
    return title + f" ({n_lacking} without a value)" * bool(n_lacking)

"""Draw the conditions' mean waveforms at one channel, or at the mean of several."""

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.chance import is_decoding
from erpflow.core.errors import ErpflowError, suggest
from erpflow.engine.tables import labels, milliseconds
from erpflow.plot import cells, kit, margins
from erpflow.plot.differences import refuse_measure

_DASHES = ("solid", "dashed", "dotted", "dashdot")
_MOST_INSIDE = 5  # entries of a legend that lies within the axes


def waveforms(
    data: kit.Data,
    *,
    channel: kit.Names = None,
    conditions: kit.Names = None,
    by: kit.Names = None,
    where: cells.Where = None,
    subject: str | None = None,
    at: kit.At = None,
    window: kit.Window = None,
    shade: kit.Window = None,
    correction: str | None = None,
    family: str | None = None,
    bands: bool = True,
    positive: kit.Positive = "up",
    colours: kit.Colours = None,
    dashes: kit.Colours = None,
) -> hv.Overlay:
    """Draw each condition's mean waveform with its pointwise 95% confidence band.

    The bands are over subjects or, for one subject, over trials. The title says if they are over
    one subject's averages instead. Their overlap is not a test. A subject in whom the channel is
    bad is left out, and named.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        Trials, averages or a test, either stored or as an operator returned them.
    channel : str or list of str, optional
        A channel, or several whose mean is drawn. By default it is the channel of a test's peak,
        or else the one where the conditions differ most. The mean of several channels of a test
        has no band, because a test does not keep its observations.
    conditions : str or list of str, optional
        The conditions to draw, by default all.
    by : str or list of str, optional
        The labels whose cells take the place of the conditions, such as `["group", "condition"]`.
        A cell is then named as in "patient/target". The title says what is averaged over.
    where : mapping, optional
        The observations to keep, written as for `select`, such as `{"session": "post"}`.
    subject : str, optional
        One subject to draw instead of the mean over subjects.
    at : str or pair of str, optional
        The training time or frequency to draw, such as "300 ms", if the data has such an axis. For
        training times the default is "diagonal", where each classifier is tested at its own time.
        A pair such as `["8 Hz", "12 Hz"]` draws the mean of that band, which was not tested itself.
    window : pair of times, optional
        The times to draw, such as `["-100 ms", "600 ms"]`. By default it is the whole epoch.
    shade : pair of times, optional
        A window to shade in grey.
    correction : str, optional
        A correction of a test, or "uncorrected". The times that it finds significant at this one
        channel are shaded in yellow. Without it, none are.
    family : str, optional
        The effect or subject of a test that has several, by default the first.
        Naming an ANOVA's effect gives its marginal means, in which the cells count equally.
    bands : bool
        Whether to draw the confidence bands.
    positive : "up" or "down"
        The direction of positive values. Power, coherence, GFP and AUC are always drawn upwards.
    colours, dashes : mapping or list, optional
        The conditions' colours, and their styles: "solid", "dashed", "dotted" or "dashdot".

    Returns
    -------
    holoviews.Overlay
        One Curve per condition in the group "lines", and its Area in the group "bands".

    Examples
    --------
    >>> plot.waveforms(results["erps"], channel="Pz", shade=["300 ms", "500 ms"])  # doctest: +SKIP
    """
    data = kit.at_axis(kit.one_family(data, family, subject), at)
    refuse_measure(data)
    tested = kit.is_test(data)
    if tested or correction is not None:
        data = kit.read_test(data, subject=subject)
    means = kit.means(data, subject) if channel is None or tested else None
    picks, place = kit.pick_mean(data if tested or means is None else means, channel)
    levels, notes = kit.level_order(data), []
    if where and correction is not None:
        remedy = "Leave out `where` or `correction`."
        raise ErpflowError("this selection was not tested by itself.", remedy, "correction")
    if margin := margins.of_test(data, by, where, family):
        means, notes = margin.means(data, picks).isel(channel=0), margin.notes
        if bands and means["erp"].notnull().any() and means["erp_ci"].isnull().all():
            notes = [*notes, "no bands: they need the observations"]
    elif not tested and (chosen := cells.of_signal(data, picks, by, where, subject)):
        notes = chosen.remarks() + (cells.band_note(chosen.waves) if bands else [])
        if chosen.changed:
            means = _at_channels(chosen.waves, list(range(len(picks))), None, None)
        else:
            means = _at_channels(data, picks, subject, means)
    else:
        means = _at_channels(data, picks, subject, means)
    levels = levels if set(labels(means, "level")) <= set(levels) else labels(means, "level")
    samples = kit.pick_window(means["epoch_time"], window)
    with cells.advice_on_labels(margins.factors(data) if tested else data, conditions):
        shown = means.isel(level=kit.pick_conditions(means, conditions), epoch_time=samples)
    names, times = labels(shown, "level"), milliseconds(shown["epoch_time"])

    layers = []
    if shade is not None:
        kit.pick_window(means["epoch_time"], shade, "shade")
        layers.append(kit.window_layer(shade))
    if correction is not None:
        layers.append(_significant_times(data, picks, correction))
        notes = [*notes, *kit.band_marks_note(data)]
    if bands and tested and kit.is_band(data) and not margin:
        notes = [*notes, "no intervals: they need the observations"]
    y, origin = kit.shown_values(data, picks[0])
    layers += kit.zero_lines(origin) + kit.wave_layers(
        times,
        shown["erp"].values + origin,
        shown["erp_ci"].values if bands else None,
        y,
        names,
        kit.pick_colours(names, colours, levels),
        _pick_dashes(names, dashes, levels),
    )
    whole = kit.is_of_whole_maps(data)
    place = "Global field power" if whole else place[:1].upper() + place[1:] if picks[1:] else place
    place = "Decoding" if is_decoding(data) else place
    if means["marked_bad"]:
        place += " (not tested)" if tested else " (marked bad)"
    elif shown["erp"].isnull().all():
        place += " (marked bad or missing in some subject)"
    who = f"Subject {subject}" if subject is not None else ""
    who = who or (kit.family_text(data) if data.attrs.get("family_of") == "subject" else "")
    title = cells.titled(f"{who}: {place}" if who else place, kit.slice_notes(data) + notes)
    return kit.frame(
        layers, kit.TIME, y, title=title, xlim=kit.time_range(times),
        positive=kit.direction(data, positive),
        legend=True if len(names) <= _MOST_INSIDE else "right",
    )  # fmt: skip


def _at_channels(
    data: xr.Dataset, picks: list[int], subject: str | None, means: xr.Dataset | None
) -> xr.Dataset:
    """Return the means (level, epoch_time) of one channel, or of the mean of several."""
    if len(picks) == 1:
        one = (
            kit.means(data.isel(channel=picks), subject)
            if means is None
            else means.isel(channel=picks)
        )
        return one.isel(channel=0)
    if not kit.has_observations(data):
        some = kit.means(data.isel(channel=picks), subject)
        erp = some["erp"].mean("channel", skipna=False)
        return xr.Dataset({"erp": erp, "erp_ci": erp * np.nan, "marked_bad": False})
    # The band of a mean of channels needs the mean of each observation.
    some = kit.observations(data.isel(channel=picks), subject)
    one = some.isel(channel=[0]).drop_vars("standard_error", errors="ignore")
    one["signal"] = some["signal"].variable.mean("channel", skipna=False, keepdims=True)
    if "bad" in some:
        one["bad"] = some["bad"].variable.any("channel", keepdims=True)
    found = kit.means(one).isel(channel=0)
    kept = [level for level in labels(data, "level") if level in labels(found, "level")]
    return found.sel(level=kept) if kept else found


def _significant_times(result: xr.Dataset, picks: list[int], correction: str) -> hv.VSpans:
    if len(picks) > 1:
        raise ErpflowError(
            "the mean of these channels was not tested, so it has no significant times.",
            "Choose one channel, or leave out `correction`.",
            "correction",
        )
    marked = kit.significant(result, correction)[picks[0]]
    spans = kit.spans(milliseconds(result["time"]), marked)
    return kit.layer(spans, "marked times", color=kit.HIGHLIGHT, alpha=0.35, line_color=None)


def _pick_dashes(names: list[str], dashes: kit.Colours, levels: list[str]) -> list[str]:
    chosen = kit.one_for_each(names, dashes, ["solid"] * len(names), levels, "dashes")
    for dash in chosen:
        if dash not in _DASHES:
            raise ErpflowError(
                f"there is no line style {dash!r}.", suggest(dash, _DASHES), "dashes"
            )
    return chosen

"""Draw a contrast of conditions over the whole epoch."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.chance import is_decoding
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import is_measure
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.engine.tables.effects import outright_rejections
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.plot import cells, kit, margins, sampled

_SPANS = {"cluster": "In a significant cluster", "tfce": "Significant by TFCE"}
Wave = tuple[np.ndarray, np.ndarray]


def difference_wave(
    data: kit.Data,
    *,
    channel: kit.Names = None,
    contrast: sampled.Contrast = None,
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
) -> hv.Overlay:
    """Draw a contrast over the whole epoch, with its pointwise 95% confidence band.

    For the contrast of a test, the tested window is grey, and a bar on the zero line marks the
    significant times. The band is that of a t test, and is not corrected. It needs the subjects'
    averages if the channels or the contrast are not the test's own. A stored test finds these in
    an earlier stored step, and the title says so if it cannot. A test of trimmed means, within
    blocks or of a model may have its band or its line only within the tested window.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        A test, trials or averages, either stored or as an operator returned them.
    channel : str or list of str, optional
        A channel, or several whose mean is drawn. By default it is the channel of a test's peak.
        The mean of several was not tested, so it has no significant times.
    contrast : str or mapping, optional
        The contrast, written as for `ttest`. By default it is the tested one. Subjects are paired
        if they have every level. Those who lack a cell, or in whom a channel is bad, are left out.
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
        The times to draw. By default it is the whole epoch.
    shade : pair of times, optional
        A window to shade in grey, instead of the tested one.
    correction : str, optional
        The correction whose significant times are marked, or "uncorrected". By default it is the
        test's first. None are marked for a test without a correction.
    family : str, optional
        The effect or subject of a test that has several, by default the first.
        If an ANOVA's effect is named, `contrast` compares its marginal means.
    bands : bool
        Whether to draw the confidence band.
    positive : "up" or "down"
        The direction of positive values.
    colours : str, list or mapping, optional
        The colour of the line.

    Returns
    -------
    holoviews.Overlay
        Its groups are "lines", "bands", "window" and "significant".

    Examples
    --------
    >>> plot.difference_wave(results["p3"], channel=["CPz", "Pz"])  # doctest: +SKIP
    >>> plot.difference_wave(results["erps"], contrast="target - standard")  # doctest: +SKIP
    """
    data = kit.at_axis(kit.one_family(data, family, subject), at)
    refuse_measure(data)
    if is_test := kit.is_test(data):
        data = kit.read_test(data, subject=subject)
    opens_on_means = channel is None and not is_test
    picks, place = kit.pick_mean(kit.means(data, subject) if opens_on_means else data, channel)
    notes, is_tested = [], False
    with cells.advice_on_labels(margins.factors(data) if is_test else data, contrast):
        if margin := margins.of_test(data, by, where, family):
            weights, notes = _asked(contrast, list(margin.members), by or family), margin.notes
            name = contrast_text(weights)
            wave, half = margins.combined(data, picks, [margin.weights(weights)])[0]
        elif is_test:
            name, (wave, half), is_tested = _of_test(data, picks, contrast)
            weights = {} if is_tested else sampled.read_weights(contrast, labels(data, "level"))
        else:
            chosen = cells.choose(data, picks, by, where, subject)
            weights = _asked(contrast, list(dict.fromkeys(labels(chosen.waves, "condition"))), by)
            usable, notes = chosen.for_contrast(weights)
            name, (wave, half) = contrast_text(weights), sampled.contrast_of(usable, weights)
            notes = notes + (cells.band_note(chosen.waves) if bands else [])
    if correction is not None and (len(picks) > 1 or not is_tested):
        raise ErpflowError(
            "this waveform was not tested, so it has no significant times.",
            "Give a test and one channel, without `contrast`, or leave out `correction`.",
            "correction",
        )
    seconds = data["epoch_time" if is_test else "time"]
    samples = kit.pick_window(seconds, window)
    times, wave, half = milliseconds(seconds)[samples], wave[samples], half[samples]
    y, origin = kit.shown_values(data, picks[0], weights)
    if is_tested:
        y, origin = sampled.tested_quantity(data, picks[0])
    wave = wave + origin
    if is_decoding(data):
        place = ""
    elif kit.is_of_whole_maps(data):
        place = "in GFP"
    else:
        place = f"at the {place}" if len(picks) > 1 else f"at {place}"

    layers = []
    if shade is not None:
        kit.pick_window(seconds, shade, "shade")
        layers.append(kit.window_layer(shade))
    elif is_tested and data.sizes["time"] < seconds.size:
        layers += _tested_window(milliseconds(data["time"]), y)
    (colour,) = kit.pick_colours([name], kit.INK if colours is None else colours)
    layers += kit.zero_lines(origin)
    layers += kit.wave_layers(times, wave[None], half[None] if bands else None, y, [""], [colour])
    if is_tested and len(picks) == 1 and (correction is not None or "method" in data.dims):
        layers += _significant_bar(data, picks[0], correction, y, origin)
        notes = [*notes, *kit.band_marks_note(data)]
    title = f"{sampled.with_minus(name)} {place}".strip()
    if not np.isfinite(wave).any():
        title += " (bad or missing)"
    elif bands and not np.isfinite(half).any():
        title += " (no band: it needs the observations)" if is_test else " (no band)"
    if subject is not None or data.attrs.get("family_of") == "subject":
        title = f"Subject {subject or data.attrs['family']}: {title}"
    return kit.frame(
        layers,
        kit.TIME,
        y,
        title=cells.titled(title, kit.slice_notes(data) + notes),
        xlim=kit.time_range(times),
        positive=kit.direction(data, positive),
    )


def refuse_measure(data: xr.Dataset) -> None:
    """Refuse a measure, which has one number instead of each waveform."""
    if is_measure(data):
        raise ErpflowError(
            "a measure has one value per observation, and no waveform.",
            "Give the step before `measure`, or use `plot.values` or `plot.measure_waves`.",
        )
    if kit.is_spectrum(data):
        raise ErpflowError("a spectrum has no time course.", "Use `plot.power_spectrum`.")


def _asked(contrast: sampled.Contrast, levels: list[str], by: kit.Names) -> sampled.Weights:
    """Return the weights of a contrast that no test supplies."""
    if contrast is None and len(levels) > 1:
        remedy = f'Say what to subtract, as in `contrast="{levels[1]} - {levels[0]}"`.'
        problem = "these data are not a test of one contrast, so they have no contrast."
        raise ErpflowError(problem, remedy, "contrast")
    noun = "condition" if by is None else by if isinstance(by, str) else "cell"
    return sampled.read_weights(contrast or levels[0], levels, noun)


def _of_test(
    test: xr.Dataset, picks: list[int], contrast: sampled.Contrast
) -> tuple[str, Wave, bool]:
    """Return a contrast's name, its wave and half band, and whether it is the tested contrast."""
    own, levels = sampled.tested_weights(test), labels(test, "level")
    weights = own if contrast is None else sampled.read_weights(contrast, levels)
    if "estimate" in test and weights == own:
        return test.attrs["contrast"], _tested_contrast(test, picks, own), True
    if contrast is None or weights is None:
        raise ErpflowError(
            f"this test's {test.attrs['statistic_name']} has no direction, and so no difference wave.",
            f'Name one, as in `contrast="{" - ".join(levels[:2])}"`.',
            "contrast",
        )
    if (waves := sampled.tested_waves(test, picks)) is not None:
        wave = sampled.contrast_of(sampled.usable_waves(waves), weights, _is_welch(test))
        return contrast_text(weights), wave, False
    line = sampled.weighted_means(test, weights)[picks].mean(axis=0)
    return contrast_text(weights), (line, line * np.nan), False


def _tested_contrast(test: xr.Dataset, picks: list[int], weights: sampled.Weights | None) -> Wave:
    """Continue the tested estimate over the epoch, by whatever gives it again within the window."""
    inside = np.isin(milliseconds(test["epoch_time"]), milliseconds(test["time"]))
    line, half = np.full((2, len(picks), inside.size), np.nan)
    line[:, inside] = plane(test["estimate"])[picks]
    if "estimate_ci" in test:
        half[:, inside] = plane(test["estimate_ci"])[picks]
    if not np.isfinite(line).any(axis=1).all():
        return line.mean(axis=0), half.mean(axis=0) * np.nan
    is_whole = inside.all() or "epoch_estimate" in test
    if "epoch_estimate" in test:
        line, half = (test[n].values[picks] for n in ("epoch_estimate", "epoch_estimate_ci"))
    if weights is not None and not (is_whole and len(picks) == 1):
        means = sampled.weighted_means(test, weights)[picks]
        if sampled.agree(means, line):
            line = means
            waves = sampled.tested_waves(test, picks) if np.isfinite(half[0]).any() else None
            if waves is not None:
                first, whole = (
                    sampled.contrast_of(sampled.usable_waves(some), weights, _is_welch(test))
                    for some in (waves.isel(channel=[0]), waves)
                )
                if sampled.agree(first[1], half[0]):
                    return whole
    return line.mean(axis=0), half[0] if len(picks) == 1 else half[0] * np.nan


def _is_welch(test: xr.Dataset) -> bool:
    return str(test.attrs.get("design_text", "")).startswith("Welch")


def _tested_window(times: np.ndarray, y: hv.Dimension) -> list[Any]:
    """Return the shaded window, and an empty line that stands for it in the legend."""
    start, end = kit.time_range(times)
    style: dict[str, Any] = {"color": kit.GREY, "alpha": 0.16}
    key = hv.Curve(([start, end], [np.nan, np.nan]), kit.TIME, y)
    return [
        kit.layer(hv.VSpans(([start], [end])), "window", line_color=None, **style),
        kit.layer(key, "key", label="Tested window", line_width=10, **style),
    ]


def _significant_bar(
    test: xr.Dataset, channel: int, correction: str | None, y: hv.Dimension, origin: float
) -> list[Any]:
    label = kit.pick_correction(test, correction)
    marked, text = kit.significant(test, label)[channel], f"Significant by {label}"
    if label in labels(test, "method"):
        marked = marked & ~outright_rejections(test, label)[channel]
        text = _SPANS.get(test["method_kind"].sel({"method": label}).item(), text)
    else:
        text = f"Uncorrected p ≤ {test.attrs.get('alpha', 0.05):g}"
    if not marked.any():
        return []
    spans = kit.spans(milliseconds(test["time"]), marked)
    starts, ends = (spans.dimension_values(index) for index in (0, 1))
    x = np.column_stack([starts, ends, ends]).ravel()
    line = hv.Curve((x, np.tile([origin, origin, np.nan], len(starts))), kit.TIME, y)
    bar = kit.layer(line, "significant", label=text, color=kit.COLOURS[1], line_width=5)
    hooks = bar.opts.get(backend="matplotlib").kwargs["hooks"]
    return [bar.opts(backend="matplotlib", hooks=[*hooks, _end_exactly])]


def _end_exactly(plot: Any, _: object) -> None:
    """Keep Matplotlib from drawing a thick line beyond its ends."""
    plot.handles["artist"].set_solid_capstyle("butt")

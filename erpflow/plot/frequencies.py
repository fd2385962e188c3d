"""Draw power spectra before and after filtering, or the frequency response of the filters."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.dataset import SOURCE, is_brain, sampling_rate
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing
from erpflow.core.names import match_channels
from erpflow.io.continuous import Continuous, Data, first_channels
from erpflow.ops.filter_records import AppliedFilter, applied_filters
from erpflow.plot import kit, power

_FREQUENCY = kit.dimension("frequency", "Frequency", "Hz")
_GAIN = kit.dimension("gain", "Share of amplitude kept")
_EDGES = {"highpass": "high-pass", "lowpass": "low-pass"}


def spectra(
    data: kit.Data | Continuous,
    after: kit.Data | Continuous | None = None,
    *,
    channels: kit.Names = None,
    subject: str | None = None,
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw the power spectrum of recordings or trials, before and after filtering.

    A spectrum is the mean power of the good channels in dB, with a Hann window (Welch's method). It comes
    from an evenly spread sample: up to 32 stretches of 8 s from up to 8 recordings, or up to 160
    trials. Rejected trials and bad stretches are left out. A rare artefact may thus be missed.

    A run does not store the signal before filtering. So for one stored step or test that went
    through `filter`, the frequency response of its filters is drawn instead. This shows what they
    do to a long signal, and not what the recordings held. It leaves out `resample`, and any filter
    that was applied before erpflow read the files.

    Parameters
    ----------
    data : continuous recordings, xarray.Dataset or xarray.DataTree
        Recordings, trials or averages, or a stored step.
    after : continuous recordings, xarray.Dataset or xarray.DataTree, optional
        The same data after filtering, or after any other operator.
    channels : str or list of str, optional
        The channels whose power is averaged. By default, the brain channels of the first type.
    subject : str, optional
        One subject to draw, by default all.
    colours : mapping or list, optional
        The colours of the lines, which are called "before" and "after".

    Returns
    -------
    holoviews.Overlay
        One Curve per spectrum in the group "spectra", or one per filter in the group "responses".

    Examples
    --------
    >>> plot.spectra(recordings, ops.filter(recordings, lowpass="30 Hz"))  # doctest: +SKIP
    >>> plot.spectra(results["erps"])  # doctest: +SKIP
    """
    if after is None and not isinstance(data, Continuous):
        data = kit.as_dataset(data)
        is_stored = SOURCE in data.encoding or "erp" in data or "signal" not in data
        if is_stored and channels is None and subject is None:
            return _responses(applied_filters(data.attrs), colours)
    given = [_of_subject(one, subject) for one in (data, after) if one is not None]
    if len({isinstance(one, Continuous) for one in given}) > 1:
        raise ErpflowError(
            "one of these data is continuous and the other is cut, so their spectra would differ "
            "even without a filter.",
            "Give both before `epoch`, or both after it.",
        )
    names, unit = _pick_channels(given, channels)
    recordings = [one for one in given if isinstance(one, Continuous)]
    datasets = [one for one in given if isinstance(one, xr.Dataset)]
    means, sample = _of_recordings(recordings, names) if recordings else _of_trials(datasets, names)

    squared = f"({unit})²" if "/" in unit else f"{unit or 'unit'}²"
    y = kit.dimension("power", "Power", f"dB re 1 {squared}/Hz")
    lines, found = ["before", "after"][: len(given)], [mean.spectrum() for mean in means]
    usual = dict(zip(lines[::-1], [kit.COLOURS[0], kit.GREY], strict=False))
    chosen = kit.one_for_each(lines, colours, [usual[line] for line in lines], lines, "colours")
    layers = [
        kit.layer(
            hv.Curve((x, 10 * np.log10(np.where(values > 0, values, np.nan))), _FREQUENCY, y), "spectra",
            label=line if after is not None else "", hover=["frequency", "power"], color=colour,
            line_width=1.5,
        )
        for line, (x, values), colour in zip(lines, found, kit.pick_colours(lines, chosen), strict=True)
    ]  # fmt: skip
    frequencies = np.concatenate([x for x, _ in found])
    where = listing(names) if len(names) < 4 else f"mean of {len(names)} channels"
    return kit.frame(
        layers, _FREQUENCY, y, title=f"Power spectrum: {where}, {sample}", logx=True,
        legend="bottom_left",
        **_frequency_axis(frequencies.min(), frequencies.max()),
    )  # fmt: skip


def _frequency_axis(low: float, high: float) -> dict[str, Any]:
    low = min(low, high / 2)
    steps = (1, 2, 5) if high / low < 5000 else (1,)
    ticks = [step * 10.0**exponent for exponent in range(-5, 6) for step in steps]
    named = [(tick, f"{tick:g}") for tick in ticks if low * 0.999 <= tick <= high * 1.001]
    return {"xlim": (float(low), float(high)), "xticks": named or [(high, f"{high:g}")]}


def _of_subject(data: kit.Data | Continuous, subject: str | None) -> Data:
    if not isinstance(data, Continuous):
        return kit.observations(data, subject)
    owners = [str(each.labels.get("subject", "")) for each in data.recordings]
    kit.pick_names(list(dict.fromkeys(owners)), subject, "subject", "subject")
    pairs = zip(data.recordings, owners, strict=True)
    return Continuous(tuple(r for r, own in pairs if subject is None or own == str(subject)))


def _pick_channels(given: Sequence[Data], channels: kit.Names) -> tuple[list[str], str]:
    """Return the names and the unit of the chosen channels, which all the data must have."""
    tables = [first_channels(one) for one in given]
    table = tables[0].take(np.flatnonzero(np.isin(tables[0].names, tables[-1].names)))
    if not len(table):
        raise ErpflowError("the two data share no channel.", "Give the same data before and after.")
    if channels is None:
        picks = np.flatnonzero(table.types == table.types[is_brain(table.types).argmax()]).tolist()
    else:
        with errors_at_option("channels"):
            picks = match_channels(np.atleast_1d(channels).astype(str).tolist(), list(table.names))
    names = [str(name) for name in table.names[picks]]
    units = dict.fromkeys(str(u) for own in tables for u in own.units[np.isin(own.names, names)])
    if len(units) != 1:
        problem = (
            f"a spectrum needs channels of one unit, but these have {listing(units) or 'none'}."
        )
        raise ErpflowError(problem, "Choose channels of one type.", "channels")
    return names, next(iter(units))


def _of_recordings(given: list[Continuous], names: list[str]) -> tuple[list[power.MeanPower], str]:
    seconds = power.stretch_seconds([each for one in given for each in one.recordings])
    means = [power.MeanPower() for _ in given]
    for mean, one in zip(means, given, strict=True):
        for signal, rate in power.recording_samples(one.recordings, names, seconds):
            mean.add(signal, rate)
    return means, f"{_count(means)} × {seconds:.3g} s"


def _of_trials(given: list[xr.Dataset], names: list[str]) -> tuple[list[power.MeanPower], str]:
    """If the data have the same shape, what one of them lacks is left out of both."""
    if min(one.sizes["time"] for one in given) < 4:
        raise ErpflowError(
            "these data have too few samples for a spectrum.", "Give the data before `measure`."
        )
    means, rates = [power.MeanPower() for _ in given], [sampling_rate(one) for one in given]
    counts = [one.sizes["observation"] for one in given]
    places = list(range(len(given)))
    for together in [places] if len(set(counts)) == 1 else [[place] for place in places]:
        for rows in power.trial_runs(counts[together[0]]):
            samples = [power.trial_sample(given[place], rows, names) for place in together]
            complete = np.all([np.isfinite(sample).all(axis=2) for sample in samples], axis=0)
            for place, sample in zip(together, samples, strict=True):
                for signal, usable in zip(sample, complete, strict=True):
                    means[place].add(signal[usable], rates[place])
    noun = "average" if "n_trials" in given[0] else "trial"
    count = _count(means)
    return means, counted(1, noun) if count == "1" else f"{count} {noun}s"


def _count(means: list[power.MeanPower]) -> str:
    if not all(mean.n_pieces for mean in means):
        raise ErpflowError(
            "every sampled piece of these channels is bad, rejected or incomplete.",
            "Choose other `channels`, or another `subject`.",
        )
    return " and ".join(dict.fromkeys(str(mean.n_pieces) for mean in means))


def _responses(filters: list[AppliedFilter], colours: kit.Colours) -> hv.Overlay:
    if not filters:
        raise ErpflowError(
            "this step records no filter. It did not go through `filter`, or an earlier release of "
            "erpflow stored it.",
            "Give the data before and after filtering, as in `plot.spectra(raw, filtered)`. For the "
            "spectrum of a step's own trials or averages, name its `channels`.",
        )
    edges = [frequency for each in filters for _, frequency in each.settings.edges]
    notches = [frequency for each in filters for frequency in each.settings.notch]
    low, high = min(edges + notches) / 20, max(each.rate for each in filters) / 2
    near = [notch + np.linspace(-2, 2, 81) for notch in notches]
    grid = np.unique(np.concatenate([np.geomspace(low, high, 500), edges, *near]))
    grid = grid[(grid >= low) & (grid <= high)]
    has_rates = len({each.place for each in filters}) < len(filters)
    curves: dict[str, np.ndarray] = {}
    for each in filters:
        name = _describe(each) + f", at {each.rate:g} Hz" * has_rates
        name += f" (filter {each.place + 1})" * (name in curves)
        curves[name] = np.where(grid <= each.rate / 2, each.gain(grid), np.nan)
    dashes = ["solid"] * len(curves)
    if len(curves) > 1 and not has_rates:
        curves["all together"] = np.prod(list(curves.values()), axis=0)
        dashes.append("dashed")
    layers = [kit.rule(hv.HLine(0.5), "half amplitude", line_dash="dotted")]
    for name, colour, dash in zip(
        curves, kit.pick_colours(list(curves), colours), dashes, strict=True
    ):
        line = hv.Curve((grid, curves[name]), _FREQUENCY, _GAIN)
        style: dict[str, Any] = {"color": colour, "line_width": 2, "line_dash": dash}
        layers.append(
            kit.layer(line, "responses", label=name, hover=["frequency", "gain"], **style)
        )
    return kit.frame(
        layers, _FREQUENCY, _GAIN, title="Frequency response of the filters", logx=True,
        ylim=(0, 1.12 + 0.11 * len(curves)), yticks=[0, 0.25, 0.5, 0.75, 1], legend="top_left",
        **_frequency_axis(low, high),
    )  # fmt: skip


def _describe(applied: AppliedFilter) -> str:
    settings = applied.settings
    parts = [f"{_EDGES[name]} {frequency:g} Hz" for name, frequency in settings.edges]
    if parts:
        parts[-1] += f" (Butterworth, order {settings.order})" if settings.order else " (FIR)"
    if settings.notch:
        parts.append(f"notch {listing(f'{frequency:g}' for frequency in settings.notch)} Hz")
    return ", ".join(parts)

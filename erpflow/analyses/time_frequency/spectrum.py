"""Define the operator `spectrum`, which gives the power spectrum of each trial or recording."""

from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field

from erpflow.analyses.time_frequency.maths.spectra import decibels, welch
from erpflow.analyses.time_frequency.spectrum_recordings import recording_spectrum
from erpflow.analyses.time_frequency.spectrum_segments import Segments, plan_segments
from erpflow.core.axes import AXES
from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    TIME,
    add_remarks,
    sampling_rate,
    window_slice,
)
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.options import Accepts, Band, Number, Time, Window, as_share_below_one
from erpflow.core.quantities import milliseconds
from erpflow.io.assemble import make_epochs_dataset
from erpflow.io.continuous import Continuous, Data, Recording
from erpflow.io.merge import merge
from erpflow.ops.channel_maps import check_waveforms
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.plugins import Citation, add_history, now_holding, operator

WELCH = Citation(
    "Welch, P. D.",
    1967,
    "The use of fast Fourier transform for the estimation of power spectra: A method based on time "
    "averaging over short, modified periodograms",
    "IEEE Transactions on Audio and Electroacoustics",
    "15",
    "70–73",
)
Overlap = Annotated[
    Number, Field(ge=0, lt=1), BeforeValidator(as_share_below_one), Accepts("float | str")
]
Scale = Annotated[Literal["absolute", "db"], BeforeValidator(lambda given: str(given).lower())]

_RECORDING_SEGMENT = 2.0
_OF_AVERAGES = (
    "This is the spectrum of averages, which keep only the activity that is phase-locked. Noise "
    "raises it, and more so with fewer trials. For all the power, put `spectrum` before `average`."
)


@operator(
    takes=("epochs", "continuous"),
    gives="epochs",
    scope="recording",
    sees_labels=False,
    cites=[WELCH],
)
def spectrum(
    data: Data,
    *,
    frequencies: Band | None = None,
    segment: Time | None = None,
    overlap: Overlap = 0.5,
    window: Window | None = None,
    scale: Scale = "absolute",
) -> xr.Dataset:
    """Estimate the power spectrum of each trial or continuous recording, by Welch's method.

    The signal is cut into segments. Each loses its mean and is tapered by a Hann window, and their
    power is averaged. No segment of a recording crosses a gap or a stretch that is marked bad. A
    recording's events are not used: for a spectrum per condition, put `epoch` first.

    Options:
        frequencies: The lowest and the highest frequency to keep. By default, all above 0 Hz.
        segment: The length of a segment. The frequencies are the multiples of 1 divided by this
            length. By default, a trial is one segment, and those of a recording last 2 s.
        overlap: The share of a segment that the next one covers too.
        window: The times of each trial to use. By default, the whole epoch.
        scale: `absolute` gives the power density, such as µV²/Hz. `db` gives ten times its common
            logarithm, which is less skewed and so suits tests better.

    Returns:
        The spectra as `signal(observation, channel, frequency, time)`, with one sample of time that
        has no meaning. A recording gives one observation, whose `n_trials` counts its segments.

    Example:
        >>> ops.spectrum(trials, frequencies=["1 Hz", "40 Hz"], scale="db")
    """
    check_waveforms(data, "spectrum")
    if isinstance(data, Continuous):
        if window:
            remedy = "Remove `window`, or cut trials with `epoch` first."
            raise ErpflowError("continuous data has no window.", remedy, "window")
        seconds = _RECORDING_SEGMENT if segment is None else segment
        result, segments = _of_recordings(data, frequencies, seconds, overlap, scale)
        what = "each recording"
        how = (
            f"the mean over {_segments_text(segments)}, leaving out gaps, stretches marked bad and "
            "a channel's segments with missing values"
        )
    else:
        rate = sampling_rate(data)
        part = data.isel({TIME: window_slice(data[TIME].values, window)})
        segments = _segments_of_trials(part, rate, frequencies, segment, overlap)
        result, n = _of_trials(part, segments, scale), segments.count(part.sizes[TIME])
        times = part[TIME].values[[0, segments.span(n) - 1]]
        what = f"each {'average' if 'n_trials' in data else 'trial'} from {milliseconds(*times)}"
        how = f"the mean over {n} {_segments_text(segments)}" if n > 1 else "one segment"
    spacing = segments.rate / segments.length
    sentence = (
        f"Estimated the power spectral density of {what} at "
        f"{AXES['frequency'].extent(segments.frequencies)}, {spacing:.3g} Hz apart, "
        f"{'in decibels, ' if scale == 'db' else ''}by Welch's method ({how}; each segment lost its "
        "mean and was tapered by a Hann window)."
    )
    notes = []
    if not isinstance(data, Continuous) and "n_trials" in data:
        result, notes = result.assign_attrs(spectrum_of="averages"), [_OF_AVERAGES]
    if frequencies and 0 < frequencies[0] < 0.95 * spacing:
        notes.append(
            f"The spectrum begins at {spacing:.3g} Hz. For {frequencies[0]:g} Hz, a segment must "
            f"last {1 / frequencies[0]:.3g} s."
        )
    return add_history(result.assign_attrs(spectrum_scale=scale), sentence, notes=notes)


def _segments_text(segments: Segments) -> str:
    return (
        f"segments of {milliseconds(segments.length / segments.rate)} that overlapped by "
        f"{100 * (1 - segments.step / segments.length):.3g}%"
    )


def _segments_of_trials(
    data: xr.Dataset, rate: float, band: Any, segment: float | None, overlap: float
) -> Segments:
    n_samples = data.sizes[TIME]
    if segment is None:
        return plan_segments(rate, n_samples, overlap, band, "window")
    if round(segment * rate) > n_samples:
        raise ErpflowError(
            f"a segment of {milliseconds(segment)} is longer than the "
            f"{milliseconds(n_samples / rate)} that are used of each trial.",
            "Shorten or remove `segment`, or cut longer epochs. A time without a unit is in seconds.",
            "segment",
        )
    return plan_segments(rate, round(segment * rate), overlap, band, "segment")


def _of_trials(data: xr.Dataset, segments: Segments, scale: str) -> xr.Dataset:
    signal = lazy_signal(data)
    chunks = (*signal.chunks[:2], (segments.frequencies.size,))
    power = signal.map_blocks(partial(_welch, segments), chunks=chunks, meta=signal._meta)
    return _as_spectra(data, power, segments, scale)


def _welch(segments: Segments, trials: np.ndarray) -> np.ndarray:
    return welch(trials, *segments.arguments)


def _of_recordings(
    data: Continuous, band: Any, seconds: float, overlap: float, scale: str
) -> tuple[xr.Dataset, Segments]:
    parts = []
    notes: list[str] = []
    warnings: list[str] = []
    for recording in data.recordings:
        rate = recording.rate
        segments = plan_segments(rate, round(seconds * rate), overlap, band, "segment")
        power, n_segments, used = recording_spectrum(recording, segments)
        labels = pd.DataFrame([{"condition": "recording"} | recording.labels])
        one = make_epochs_dataset(power[None, :, :1], labels, recording.channels, np.zeros(1))
        one = one.assign(n_trials=(OBSERVATION, [n_segments]))
        parts.append(_as_spectra(one, power[None], segments, scale))
        if used < (whole := recording.n_samples / rate) - seconds:
            (warnings if used < whole / 2 else notes).append(
                f"{recording.name}: the spectrum rests on {used:.4g} of {whole:.4g} s "
                f"({counted(n_segments, 'segment')}), because of gaps or stretches marked bad."
            )
        if _has_lost_events(recording):
            warnings.append(
                "`select` chose among the events, but `spectrum` used the whole recording. For "
                "the spectra around these events, put `epoch` before `spectrum`."
            )
    result = merge(parts, [recording.name for recording in data.recordings])
    assert isinstance(result, xr.Dataset)
    attrs = add_remarks(
        {key: value for key, value in data.attrs.items() if key != "conditions"},
        notes=[*result.attrs.get("notes", ()), *notes],
        warnings=[*result.attrs.get("warnings", ()), *warnings],
    )
    return result.assign_attrs(attrs | {"holds": "spectrum", "counts": "segments"}), segments


def _has_lost_events(recording: Recording) -> bool:
    """Return whether `select` has removed some of the recording's events."""
    timeline = recording.timeline
    return timeline is not None and len(recording.events) < len(timeline.trials)


def _as_spectra(data: xr.Dataset, power: Any, segments: Segments, scale: str) -> xr.Dataset:
    """Return the data with the power (observation, channel, frequency) as its signal."""
    units = [f"({unit})²/Hz" if "/" in unit else f"{unit}²/Hz" for unit in data["unit"].values]
    if scale == "db":
        power, units = power.map_blocks(decibels, meta=power._meta), ["dB"] * len(units)
    attrs = {"units": units[0]} if len(set(units)) == 1 else {}
    signal = (OBSERVATION, CHANNEL, "frequency", TIME), power[..., None], attrs
    coords = {
        "frequency": ("frequency", segments.frequencies, {"units": "Hz"}),
        TIME: (TIME, np.zeros(1), {"units": "s"}),
        "unit": (CHANNEL, np.array(units, dtype=object)),
    }
    if "frequency" in data.coords:  # A label of the trials gives way to the axis.
        data = data.rename_vars(frequency="frequency_")
        note = "The label 'frequency' is called 'frequency_' here, since the axis takes its name."
        data = data.assign_attrs(add_remarks(data.attrs, notes=[note]))
    result = data.drop_dims(TIME).assign_coords(coords).assign(signal=signal)
    return now_holding(result, "spectrum")

"""Filter and resample continuous recordings and epochs."""

from fractions import Fraction
from functools import lru_cache, partial

import mne.filter
import numpy as np

from erpflow.core.dataset import TIME, sampling_rate
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.options import Frequency, OneOrMore
from erpflow.io.continuous import Continuous, Data, Recording
from erpflow.io.quiet import quietly
from erpflow.io.streams import Filtered, Resampled
from erpflow.methods import fir
from erpflow.ops.chunks.blocks import lazy_signal, with_signal
from erpflow.ops.registry import add_history, operator

_LONGEST_FILTER = 5_000_000  # This is a number of samples.


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False)
def filter(
    data: Data,
    *,
    highpass: Frequency | None = None,
    lowpass: Frequency | None = None,
    notch: OneOrMore[Frequency] | None = None,
) -> Data:
    """Apply MNE's default zero-phase FIR filter to every channel.

    A continuous recording is filtered between its gaps, never across one. Apply a high-pass filter
    before `epoch` where you can, because such a filter is usually longer than an epoch.

    Options:
        highpass: The lower edge of the passband. Lower frequencies are removed.
        lowpass: The upper edge of the passband. Higher frequencies are removed.
        notch: Single frequencies to remove, such as the power line's and its harmonics.

    Returns:
        The filtered continuous recordings, or the filtered `signal(observation, channel, time)`.

    Example:
        >>> ops.filter(recordings, highpass="0.1 Hz", lowpass="30 Hz")
        >>> ops.filter(recordings, notch=[50, 100])
    """
    if not (highpass or lowpass or notch):
        raise ErpflowError("filter has nothing to do.", "Give highpass, lowpass or notch.")
    if highpass and lowpass and highpass >= lowpass:
        raise ErpflowError(
            f"highpass, {highpass:g} Hz, is not below lowpass, {lowpass:g} Hz.",
            "highpass is the lower edge of what is kept; swap them.",
            "highpass",
        )
    design = partial(_design_kernels, highpass, lowpass, tuple(notch or ()))
    if isinstance(data, Continuous):
        spans = [(r.rate, s.n_samples) for r in data.recordings for s in r.streams]
        pieces_name = "stretches between gaps"

        def filter_recording(recording: Recording) -> Recording:
            for kernel in design(recording.rate):
                token = f"filter {highpass} {lowpass} {notch}"
                recording = recording.through(partial(Filtered, kernel=kernel), token)
            return recording

        data = data.map(filter_recording)
    else:
        spans, pieces_name = [(sampling_rate(data), data.sizes[TIME])], "epochs"
        signal = lazy_signal(data)
        for kernel in design(spans[0][0]):
            signal = signal.map_blocks(partial(fir.filter_epochs, kernel=kernel), meta=signal._meta)
        data = with_signal(data, signal)

    seconds = max(kernel.size / rate for rate, _ in spans for kernel in design(rate))
    settings = [
        highpass and f"high-pass {highpass:g} Hz",
        lowpass and f"low-pass {lowpass:g} Hz",
        notch and f"notch at {listing(f'{each:g}' for each in notch)} Hz",
    ]
    too_long = (
        f"The filter is {seconds:.3g} s long, longer than the {pieces_name}, so it distorts them."
    )
    return add_history(
        data,
        f"Filtered the signal ({', '.join(str(s) for s in settings if s)}) with a zero-phase, "
        f"Hamming-windowed FIR filter of {seconds:.3g} s.",
        warnings=[too_long] if any(n / rate < seconds for rate, n in spans) else [],
    )


@lru_cache(maxsize=16)
def _design_kernels(
    highpass: float | None, lowpass: float | None, notch: tuple[float, ...], rate: float
) -> list[np.ndarray]:
    stops = np.array(sorted(set(notch)))
    edge = stops / 400 + 0.5  # MNE's notch is f / 200 wide, with 1 Hz of transition.
    highest = {"highpass": highpass, "lowpass": lowpass, "notch": max(stops + edge, default=None)}
    for name, frequency in highest.items():
        if frequency and frequency >= rate / 2:
            raise ErpflowError(
                f"{name} reaches {frequency:g} Hz, not below the Nyquist frequency, {rate / 2:g} Hz.",
                "Choose a frequency below half the sampling rate.",
                name,
            )
        if frequency and 3.3 * rate / frequency > _LONGEST_FILTER:
            raise ErpflowError(f"{name} is too low, at {frequency:g} Hz.", "Raise it.", name)
    kernels = []
    try:
        with quietly():
            if highpass or lowpass:
                kernels.append(mne.filter.create_filter(None, rate, highpass, lowpass))
            if notch:
                bands = stops + edge, stops - edge
                kernels.append(mne.filter.create_filter(None, rate, *bands, "auto", 0.5, 0.5))
    except ValueError as error:
        raise ErpflowError(
            f"no such filter exists: {error}", "Choose frequencies that are further apart."
        ) from None
    return kernels


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False)
def resample(data: Data, *, rate: Frequency) -> Data:
    """Change the sampling rate, with a polyphase filter that prevents aliasing.

    Events are read at the file's own rate, so none is lost or changed. The ratio of the two rates
    is kept exact. MNE changes that ratio slightly if the new length would not be a whole number;
    otherwise the results agree with MNE's.

    Options:
        rate: The new sampling rate.

    Returns:
        The continuous recordings, or `signal(observation, channel, time)`, at the new rate.

    Example:
        >>> ops.resample(recordings, rate="250 Hz")
    """
    if isinstance(data, Continuous):
        data = data.map(lambda recording: _resample_recording(recording, rate))
    elif (ratio := _checked_ratio(sampling_rate(data), rate)) != 1:
        n, signal = fir.resampled_length(data.sizes[TIME], ratio), lazy_signal(data)
        signal = signal.map_blocks(
            partial(_resample_epochs, ratio=ratio, n=n),
            chunks=(*signal.chunks[:2], (n,)),
            meta=signal._meta,
        )
        data = with_signal(data, signal, float(data[TIME][0]) + np.arange(n) / rate)
    return add_history(data, f"Resampled the signal to {rate:g} Hz by polyphase filtering.")


def _checked_ratio(old: float, new: float) -> Fraction:
    ratio = fir.rate_ratio(old, new)
    if not 1e-3 <= ratio <= 100:
        raise ErpflowError(f"{new:g} Hz is too far from {old:g} Hz.", "Check the unit.", "rate")
    return ratio


def _resample_recording(recording: Recording, rate: float) -> Recording:
    if (ratio := _checked_ratio(recording.rate, rate)) == 1:
        return recording
    # An unusual rate is matched only to a few parts per billion. Recording the rate that was
    # really reached keeps the events in place.
    true_rate = float(f"{recording.rate * ratio:.12g}")
    return recording.through(partial(Resampled, ratio=ratio), f"resample {rate}", rate=true_rate)


def _resample_epochs(epochs: np.ndarray, ratio: Fraction, n: int) -> np.ndarray:
    return fir.resample(epochs, ratio, "edge")[..., :n]

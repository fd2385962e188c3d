"""Filter and resample continuous recordings and epochs."""

from fractions import Fraction
from functools import partial
from typing import Literal

import numpy as np

from erpflow.core.dataset import TIME, sampling_rate
from erpflow.core.errors import ErpflowError
from erpflow.core.options import Frequency, OneOrMore, Whole
from erpflow.io.continuous import Continuous, Data, Recording
from erpflow.io.streams import Resampled
from erpflow.methods import fir
from erpflow.ops.chunks.blocks import lazy_signal, with_signal
from erpflow.ops.filter_designs import (
    Edge,
    Settings,
    design_filters,
    resampling_text,
    text_for_rates,
)
from erpflow.ops.filter_records import filter_records
from erpflow.ops.registry import add_history, operator

_HIGHEST_ORDER = 24


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False)
def filter(
    data: Data,
    *,
    highpass: Frequency | None = None,
    lowpass: Frequency | None = None,
    notch: OneOrMore[Frequency] | None = None,
    design: Literal["fir", "butterworth"] = "fir",
    order: Whole | None = None,
    transition: OneOrMore[Frequency] | None = None,
) -> Data:
    """Apply a zero-phase filter to every channel: MNE's FIR filter, or ERPLAB's Butterworth filter.

    A continuous recording is filtered between its gaps, never across one. Apply a high-pass filter
    before `epoch` where you can, because such a filter is usually longer than an epoch. An FIR
    filter spreads a missing sample over its own length. A Butterworth filter leaves it missing, and
    treats it as a gap in that channel. Filtered averages have no standard errors.

    Options:
        highpass: Lower frequencies are removed. This is the edge of the passband for `fir`, and the
            half-amplitude (−6 dB) cut-off for `butterworth`.
        lowpass: Higher frequencies are removed. This is the edge of the passband for `fir`, and the
            half-amplitude (−6 dB) cut-off for `butterworth`.
        notch: Single frequencies to remove, such as the power line's and its harmonics. The notch
            is MNE's narrow FIR filter with either design.
        design: `fir` is a Hamming-windowed FIR filter. `butterworth` is an IIR filter that runs
            forwards and backwards; with both cut-offs, it is a low-pass and then a high-pass.
        order: The order of the Butterworth filter, 2 by default. As in ERPLAB, it is even and counts
            both passes, so the roll-off is 6 dB per octave times the order.
        transition: The width of the FIR filter's transition band. Give one width, or two with that
            of the high-pass first. By default it is a quarter of the edge's frequency, but at least
            2 Hz where there is room.

    Returns:
        The filtered continuous recordings, or the filtered `signal(observation, channel, time)`.

    Example:
        >>> ops.filter(recordings, highpass="0.1 Hz", lowpass="30 Hz")
        >>> ops.filter(recordings, highpass="0.1 Hz", design="butterworth", order=2)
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
    given: dict[Edge, float | None] = {"highpass": highpass, "lowpass": lowpass}
    edges = tuple((name, frequency) for name, frequency in given.items() if frequency)
    settings = Settings(
        edges,
        tuple(sorted(set(notch or ()))),
        _checked_order(design, order, len(edges)),
        _checked_transition(design, transition, len(edges)),
    )
    stretches = _stretches(data)
    designs = {rate: design_filters(settings, rate) for rate, _ in stretches}
    notes = standard_error_notes(data, "filter")
    if isinstance(data, Continuous):
        pieces_name = "stretches between gaps"

        def filter_recording(recording: Recording) -> Recording:
            for stage in designs[recording.rate].stages:
                recording = recording.through(stage.on_stream, f"filter {settings}")
            return recording

        data = data.map(filter_recording)
    else:
        pieces_name, signal = "epochs", lazy_signal(data)
        for stage in designs[sampling_rate(data)].stages:
            signal = signal.map_blocks(stage.on_epochs, meta=signal._meta)
        data = with_signal(data, signal)

    warnings = [text for each in designs.values() for text in each.warnings]
    seconds = max(stage.seconds for each in designs.values() for stage in each.stages)
    if any(n / rate < seconds for rate, n in stretches):
        warnings.append(
            f"The filter is {seconds:.3g} s long, longer than the {pieces_name}, so it distorts them."
        )
    text = text_for_rates({rate: each.text for rate, each in designs.items()})
    records = filter_records(data.attrs, settings, designs)
    return add_history(data, text, warnings=warnings, notes=notes, filters=records)


def _checked_order(design: str, order: int | None, n_edges: int) -> int | None:
    """Return the order of a Butterworth filter, or None for an FIR filter."""
    if design == "fir":
        if order is not None:
            raise ErpflowError(
                "`order` belongs to a Butterworth filter, but the design is fir.",
                "Add `design: butterworth`, or set the FIR filter's steepness with `transition`.",
                "order",
            )
        return None
    if not n_edges:
        raise ErpflowError(
            "a Butterworth filter needs highpass or lowpass. The notch is always an FIR filter.",
            "Remove `design` and `order`, or add highpass or lowpass.",
            "design",
        )
    if order is not None and (order % 2 or not 2 <= order <= _HIGHEST_ORDER):
        raise ErpflowError(
            f"order is {order}, but it must be an even number from 2 to {_HIGHEST_ORDER}.",
            "As in ERPLAB, it counts both passes: 2 gives 12 dB per octave, and 4 gives 24. "
            "Double an order that you take from MNE, SciPy or FieldTrip.",
            "order",
        )
    return order or 2


def _checked_transition(design: str, widths: list[float] | None, n_edges: int) -> tuple[float, ...]:
    """Return one transition width per edge, or none if the defaults apply."""
    if widths is None:
        return ()
    if design != "fir":
        raise ErpflowError(
            "`transition` belongs to an FIR filter, but the design is butterworth.",
            "Remove it, and set the Butterworth filter's steepness with `order`.",
            "transition",
        )
    if not n_edges:
        raise ErpflowError(
            "`transition` applies to highpass and lowpass, and not to the notch.",
            "Remove it, or add highpass or lowpass.",
            "transition",
        )
    if len(widths) > n_edges:
        raise ErpflowError(
            f"transition has {len(widths)} widths, which is more than the filter has edges.",
            "Give one width, or one for highpass and then one for lowpass.",
            "transition",
        )
    return tuple(widths if len(widths) == n_edges else widths * n_edges)


def _stretches(data: Data) -> list[tuple[float, int]]:
    """Return the sampling rate and the number of samples of each unbroken stretch of signal."""
    if isinstance(data, Continuous):
        return [(r.rate, stream.n_samples) for r in data.recordings for stream in r.streams]
    return [(sampling_rate(data), data.sizes[TIME])]


def standard_error_notes(data: Data, name: str) -> list[str]:
    """Return a note that the operator `name` drops the standard errors, if the data has any.

    The new errors would depend on how the noise is correlated over time, which averages do not hold.
    """
    if isinstance(data, Continuous) or "standard_error" not in data:
        return []
    return [
        f"`{name}` dropped the standard errors of the averages, which no longer apply. To have "
        f"them, put `{name}` before `average`."
    ]


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False)
def resample(data: Data, *, rate: Frequency) -> Data:
    """Change the sampling rate, with a polyphase filter that prevents aliasing.

    Events are read at the file's own rate, so none is lost or changed. The ratio of the two rates
    is kept exact. The filter halves the amplitude at half of the lower rate.

    Options:
        rate: The new sampling rate.

    Returns:
        The continuous recordings, or `signal(observation, channel, time)`, at the new rate.

    Example:
        >>> ops.resample(recordings, rate="250 Hz")
    """
    ratios = {old: _checked_ratio(old, rate) for old, _ in _stretches(data)}
    notes = []
    if isinstance(data, Continuous):
        data = data.map(lambda recording: _resample_recording(recording, rate))
    elif (ratio := ratios[sampling_rate(data)]) != 1:
        notes = standard_error_notes(data, "resample")
        n, signal = fir.resampled_length(data.sizes[TIME], ratio), lazy_signal(data)
        signal = signal.map_blocks(
            partial(_resample_epochs, ratio=ratio, n=n),
            chunks=(*signal.chunks[:2], (n,)),
            meta=signal._meta,
        )
        data = with_signal(data, signal, float(data[TIME][0]) + np.arange(n) / rate)
    texts = {old: resampling_text(old, rate, ratio) for old, ratio in ratios.items()}
    return add_history(data, text_for_rates(texts), notes=notes)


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

"""Design the filters that `filter` applies at one sampling rate, and describe them in words."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, Literal

import mne.filter
import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.far_streams import ButterworthFiltered
from erpflow.io.quiet import quietly
from erpflow.io.streams import Filtered, Stream
from erpflow.methods import butterworth, fir

Edge = Literal["highpass", "lowpass"]

_LONGEST_FILTER = 5_000_000  # This is a number of samples.
_NOTCH_TRANSITION = 0.5  # MNE's notch has this many hertz of transition on each side.
_KAISER_TRANSITION = (
    0.32  # The anti-aliasing filter's transition band is this share of its cut-off.
)
_SETTLED = 0.01  # A Butterworth filter counts as lasting until its response is down to this share.
_LEAST_PEAK_GAIN = 0.8
_WORDS = {"highpass": "high-pass", "lowpass": "low-pass"}
_HALF = "half-amplitude (−6 dB)"


@dataclass(frozen=True)
class Settings:
    """This class holds the options of `filter`, once they are known to fit together."""

    edges: tuple[tuple[Edge, float], ...]
    """The name and the frequency of each edge, with the high-pass first."""
    notch: tuple[float, ...]
    """The frequencies of the notches, in rising order."""
    order: int | None
    """The order of a Butterworth filter, or None for an FIR filter."""
    transition: tuple[float, ...]
    """The transition width of each edge, or nothing for MNE's default widths."""


@dataclass(frozen=True)
class Stage:
    """This class holds one of the filters that are applied in turn."""

    on_stream: Callable[[Stream], Stream]
    """This function applies it to a stream."""
    on_epochs: Callable[[np.ndarray], np.ndarray]
    """This function applies it to signals of shape (..., time)."""
    seconds: float
    """The length of its response."""
    gain: Callable[[np.ndarray], np.ndarray]
    """This function gives its factor on the amplitude, at frequencies in cycles per sample."""


@dataclass(frozen=True)
class Design:
    """This class holds the filters for one sampling rate."""

    stages: tuple[Stage, ...]
    """The filters, in the order in which they are applied."""
    text: str
    """The sentences for the history."""
    warnings: tuple[str, ...] = ()
    """What the user should know about these filters."""


@lru_cache(maxsize=16)
def design_filters(settings: Settings, rate: float) -> Design:
    """Design the filters for signals that are sampled at `rate` Hz."""
    highest: dict[str, float] = dict(settings.edges)
    if settings.notch:
        highest["notch"] = settings.notch[-1] + _half_notch(settings.notch[-1])
    for name, frequency in highest.items():
        if frequency >= rate / 2:
            raise ErpflowError(
                f"{name} reaches {frequency:g} Hz, not below the Nyquist frequency, {rate / 2:g} Hz.",
                "Choose a frequency below half the sampling rate.",
                name,
            )
        if fir.HAMMING_CYCLES * rate / frequency > _LONGEST_FILTER:
            raise ErpflowError(f"{name} is too low, at {frequency:g} Hz.", "Raise it.", name)
    parts = []
    if settings.order:
        parts.append(_butterworth(settings.edges, settings.order, rate))
    elif settings.edges:
        parts.append(_windowed(settings, rate))
    if settings.notch:
        parts.append(_notch(settings.notch, rate, is_first=not parts))
    return Design(
        tuple(stage for part in parts for stage in part.stages),
        " ".join(part.text for part in parts),
        parts[0].warnings,
    )


def _butterworth(edges: tuple[tuple[Edge, float], ...], order: int, rate: float) -> Design:
    filters = [butterworth.design(name, cutoff, order, rate) for name, cutoff in reversed(edges)]
    stages = tuple(
        Stage(
            partial(ButterworthFiltered, butterworth=each),
            partial(butterworth.filter_epochs, butterworth=each),
            each.samples_until(_SETTLED) / rate,
            each.amplitude,
        )
        for each in filters
    )
    kinds = " and then a ".join(_WORDS[name] for name, _ in reversed(edges))
    cutoffs = " and ".join(f"{cutoff:g} Hz" for _, cutoff in reversed(edges))
    several = len(edges) > 1
    text = (
        f"Filtered the signal with a {kinds} Butterworth filter, {'each ' if several else ''}run "
        f"forwards and backwards for zero phase ({_HALF} cut-off{'s' if several else ''} at "
        f"{cutoffs}, roll-off {6 * order} dB/octave, order {order} counting both passes)."
    )
    if several:
        band = np.geomspace(edges[0][1], edges[1][1], 65) / rate
        peak = (filters[0].amplitude(band) * filters[1].amplitude(band)).max()
        if peak < _LEAST_PEAK_GAIN:
            narrow = (
                f"The Butterworth filters at {cutoffs} overlap, so no frequency keeps more than "
                f"{peak:.0%} of its amplitude. Raise `order`, or use `design: fir`."
            )
            return Design(stages, text, (narrow,))
    return Design(stages, text)


def _windowed(settings: Settings, rate: float) -> Design:
    edges = dict(settings.edges)
    widths = {}
    for place, (name, edge) in enumerate(settings.edges):
        room = edge if name == "highpass" else rate / 2 - edge
        default = min(max(edge / 4, 2.0), room)
        widths[name] = width = settings.transition[place] if settings.transition else default
        if width > room:
            limit = "0 Hz" if name == "highpass" else f"the Nyquist frequency, {rate / 2:g} Hz"
            two = " `transition` also takes two widths, the high-pass first."
            raise ErpflowError(
                f"a transition band of {width:g} Hz does not fit between {name}, {edge:g} Hz, "
                f"and {limit}.",
                f"Give that edge at most {room:g} Hz.{two if len(edges) > 1 else ''}",
                "transition",
            )
        if settings.transition and fir.HAMMING_CYCLES * rate / width > _LONGEST_FILTER:
            raise ErpflowError(
                f"transition is too narrow, at {width:g} Hz.", "Widen it.", "transition"
            )
    bands = {name: (edge, widths[name]) for name, edge in edges.items()}
    if (kernel := fir.hamming_kernel(rate, bands.get("highpass"), bands.get("lowpass"))) is None:
        low, high = (bands.get(name, (None, "auto")) for name in ("highpass", "lowpass"))
        kernel = _kernel(rate, low[0], high[0], low[1], high[1])
    named = ", ".join(f"{_WORDS[name]} {edge:g} Hz" for name, edge in edges.items())
    sentences = [f"Filtered the signal ({named}) with {_fir_text(kernel, rate)}."]
    for name, edge in edges.items():
        stopped = edge - widths[name] if name == "highpass" else edge + widths[name]
        cutoff, slope = fir.half_amplitude(kernel, rate, edge, stopped)
        sentences.append(
            f"The {_WORDS[name]} had its passband edge at {edge:g} Hz, a transition band of "
            f"{widths[name]:g} Hz, and its {_HALF} cut-off at "
            f"{_cutoff_text(cutoff, widths[name])} Hz, where the roll-off was "
            f"{_two_digits(slope)} dB/octave."
        )
    return Design((_fir_stage(kernel, rate),), " ".join(sentences))


def _half_notch(frequency: Any) -> Any:
    """Return the distance from a notch to its passband. MNE's stopband is frequency / 200 wide."""
    return frequency / 400 + _NOTCH_TRANSITION


def _notch(frequencies: tuple[float, ...], rate: float, is_first: bool) -> Design:
    stops, width = np.array(frequencies), _NOTCH_TRANSITION
    below, above = stops - _half_notch(stops), stops + _half_notch(stops)
    kernel = _kernel(rate, above, below, width, width)
    pairs, slopes = [], []
    for low, stop, high in zip(below, stops, above, strict=True):
        sides = [fir.half_amplitude(kernel, rate, passed, stop) for passed in (low, high)]
        pairs.append(" and ".join(_cutoff_text(cutoff, width) for cutoff, _ in sides) + " Hz")
        slopes += [slope for _, slope in sides]
    named = f"notch at {listing((f'{each:g}' for each in stops), stops.size)} Hz"
    start = "Filtered the signal" if is_first else "The signal was then filtered"
    roll_off = " to ".join(dict.fromkeys(map(_two_digits, (min(slopes), max(slopes)))))
    text = (
        f"{start} ({named}) with {_fir_text(kernel, rate)}. It had transition bands of {width:g} "
        f"Hz, and {_HALF} cut-offs at {', and at '.join(pairs)}, where the roll-off was "
        f"{roll_off} dB/octave."
    )
    return Design((_fir_stage(kernel, rate),), text)


def _kernel(rate: float, low: Any, high: Any, low_width: Any, high_width: Any) -> np.ndarray:
    try:
        with quietly():
            return mne.filter.create_filter(None, rate, low, high, "auto", low_width, high_width)
    except ValueError as error:
        raise ErpflowError(
            f"no such filter exists: {error}", "Choose frequencies that are further apart."
        ) from None


def _fir_stage(kernel: np.ndarray, rate: float) -> Stage:
    on_epochs = partial(fir.filter_epochs, kernel=kernel)
    gain = partial(fir.amplitude, kernel)
    return Stage(partial(Filtered, kernel=kernel), on_epochs, kernel.size / rate, gain)


def _fir_text(kernel: np.ndarray, rate: float) -> str:
    return f"a zero-phase, Hamming-windowed FIR filter of {kernel.size / rate:.3g} s"


def _cutoff_text(cutoff: float, width: float) -> str:
    """Round a cut-off to the decimal place that resolves half a percent of its transition band."""
    return f"{round(cutoff, int(np.ceil(-np.log10(width / 200) - 1e-9))):g}"


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


@lru_cache(maxsize=16)
def resampling_text(old: float, new: float, ratio: Fraction) -> str:
    """Return the history's sentences for resampling from `old` to `new` Hz, by this ratio."""
    if ratio == 1:
        return f"Left the signal at {new:g} Hz, the rate that it already had."
    nyquist = min(old, new) / 2
    width = _KAISER_TRANSITION * nyquist
    kernel, rate = fir.resampling_kernel(ratio), old * ratio.numerator
    cutoff, slope = fir.half_amplitude(kernel, rate, nyquist - width / 2, nyquist + width / 2)
    return (
        f"Resampled the signal to {new:g} Hz by polyphase filtering. The zero-phase, "
        f"Kaiser-windowed FIR filter against aliasing had a transition band of "
        f"{_two_digits(width)} Hz, and its {_HALF} cut-off at {_cutoff_text(cutoff, width)} Hz, "
        f"where the roll-off was {_two_digits(slope)} dB/octave."
    )


def text_for_rates(texts: Mapping[float, str]) -> str:
    """Join the sentences for recordings of several sampling rates, and say which is for which."""
    if len(set(texts.values())) == 1:
        return next(iter(texts.values()))
    groups: dict[str, list[float]] = {}
    for rate, text in sorted(texts.items()):
        groups.setdefault(text, []).append(rate)
    first, *others = (_for_recordings_at(rates, text) for text, rates in groups.items())
    return " ".join([first, *(f"We {text[0].lower()}{text[1:]}" for text in others)])


def _for_recordings_at(rates: Iterable[float], text: str) -> str:
    which = f"the recordings of {' and '.join(f'{rate:g}' for rate in rates)} Hz"
    return text.replace("the signal", which, 1)

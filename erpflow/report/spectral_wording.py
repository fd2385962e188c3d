"""Choose the words for power, inter-trial coherence and spectra."""

import re

import numpy as np
import xarray as xr

from erpflow.core.axes import AXES
from erpflow.core.holds import channels_hold, holds, is_measure, is_spectral
from erpflow.engine.tables import labels
from erpflow.ops.spectral import OFF_ZERO
from erpflow.report.number_format import span

_NOISE_HAS_THEM = "even noise has peaks, latencies and one-sided areas"
_SCALES = {
    "db": "in dB relative to",
    "percent": "as the percentage of change from",
    "z": "as a z score relative to",
}


def has_times(result: xr.Dataset) -> bool:
    """Return whether the times of a result mean something. Those of a measure or a spectrum do not."""
    return holds(result) not in ("measure", "spectrum")


def quantity(result: xr.Dataset) -> str:
    """Return a name such as "induced power", or "" if the result is not of power or coherence."""
    if channels_hold(result) == "power":
        return f"{result.attrs.get('tf_kind', '')} power".strip()
    if is_spectral(result) and result.attrs.get("tf_scale") == "ppc":
        return "pairwise phase consistency"
    names = {"itc": "inter-trial coherence", "spectrum": "spectral power"}
    return names.get(channels_hold(result), "")


def scaled_quantity(result: xr.Dataset) -> str:
    """Return the quantity with its scale and its baseline, such as "total power, in dB relative to…"."""
    scale = result.attrs.get("tf_scale") or result.attrs.get("spectrum_scale", "absolute")
    if "tf_baseline" in result.attrs:
        start, end = 1000 * np.asarray(result.attrs["tf_baseline"], float)
        how = _SCALES.get(scale, "less its mean in")
        return f"{quantity(result)}, {how} the baseline {span(start, end)}"
    if channels_hold(result) == "itc":
        limits = "is 0 on average in noise, and at most 1" if scale == "ppc" else "runs from 0 to 1"
        return f"{quantity(result)}, which {limits}"
    # The units of a measure may be those of a latency or an area.
    units = [] if is_measure(result) else list(dict.fromkeys(labels(result, "unit")))
    units = ["dB"] if scale == "db" else [] if "r" in result else units
    text = quantity(result) + (f", in {' and '.join(units)}" if units else "")
    return f"{text}, without a baseline" if channels_hold(result) == "power" else text


def measure_topic(result: xr.Dataset) -> str:
    """Return the description of a measure, with the full name of any power or coherence in it."""
    text, what = str(result.attrs["measure"]), quantity(result)
    if what in text:
        return text
    named = re.sub(r"\b(power|inter-trial coherence)\b", what, text)
    return named if named != text else f"{text}, of {what}"


def _tests_one_condition(test: xr.Dataset) -> bool:
    """Return whether a test compares one condition's change from the baseline with zero."""
    is_derived = "wave_definitions" in test.attrs or test.attrs.get("erp_of") == "coefficients"
    contrast = test.attrs.get("contrast", "")
    return (
        is_spectral(test)
        and "tf_baseline" in test.attrs
        and not is_derived
        and test.attrs.get("design") == "one-sample"
        and labels(test, "level") == [contrast]
        and " - " not in contrast  # `measure` gives a difference the name of its contrast.
        and "equivalence_lower" not in test
    )


def _lie_off_zero(test: xr.Dataset) -> list[bool]:
    """Return for each measure whether it is a peak or a one-sided area, which noise alone raises."""
    measures = str(test.attrs["measure"]).split("; ") if is_measure(test) else []
    return [bool(OFF_ZERO.search(text)) for text in measures]


def tests_baseline(test: xr.Dataset) -> bool:
    """Return whether a test compares one condition with its baseline, as zero stands for that."""
    return _tests_one_condition(test) and not any(_lie_off_zero(test))


def why_zero_is_no_null(test: xr.Dataset) -> str:
    """Return why a test of one condition against zero shows no effect, or "" if it can show one."""
    if not _tests_one_condition(test) or not is_measure(test) or not all(_lie_off_zero(test)):
        return ""
    return _NOISE_HAS_THEM


def baseline_claim(test: xr.Dataset, found: np.ndarray | float) -> str:
    """Return the words that follow "evidence", given the statistics that are significant."""
    tail = test.attrs["tail"]
    rises, falls = np.any(found > 0) or tail == "greater", np.any(found < 0) or tail == "less"
    change = "a change" if rises == falls else "an increase" if rises else "a decrease"
    return f"of {change} from the baseline"


def against_baseline(sentence: str, step: xr.Dataset) -> str:
    """Return a sentence of the methods section, in which a test against the baseline says so."""
    if "statistic" not in step or not tests_baseline(step):
        return sentence
    contrast = step.attrs["contrast"]
    tested = rf"We tested {re.escape(contrast)}(?: \(by [^)]*\))?"
    words = f"We tested {contrast} against the baseline"
    sentence = re.sub(tested, lambda _: words, sentence, count=1)
    return re.sub(
        r"(against the baseline in) the change in .+?(?= at )",
        rf"\1 {quantity(step)}",
        sentence,
    )


def describe_resolution(result: xr.Dataset) -> list[str]:
    """Return a sentence on the resolution of the wavelets or the spectrum, or nothing for other data."""
    if holds(result) == "spectrum" and np.size(result.coords.get("frequency", 0)) > 1:
        return [f"The frequencies are {np.diff(result['frequency'].values).min():.3g} Hz apart."]
    if channels_hold(result) not in ("power", "itc"):
        return []
    if not {"wavelet_fwhm_time", "wavelet_fwhm_frequency", "frequency"} <= set(result.coords):
        return ["The wavelets blur the values, so nearby times and frequencies contribute to them."]
    frequencies, seconds, hertz = (
        np.ravel(result[name].values)
        for name in ("frequency", "wavelet_fwhm_time", "wavelet_fwhm_frequency")
    )
    ends = (
        f"{1000 * seconds[end]:,.0f} ms and {hertz[end]:.1f} Hz at "
        f"{AXES['frequency'].text(frequencies[end])}"
        for end in dict.fromkeys([frequencies.argmin(), frequencies.argmax()])
    )
    return [f"The wavelets' resolution (full width at half maximum) is {', and '.join(ends)}."]


def blur_caution(result: xr.Dataset) -> str:
    """Return the caution that belongs to any statement of an effect's extent, or "" if none does."""
    if holds(result) == "spectrum":
        return "A spectrum's resolution blurs an effect, so its band may be narrower than it seems."
    if holds(result) in ("power", "itc"):
        return (
            "The wavelets blur an effect in time and frequency, so it may begin later, end earlier "
            "and have a narrower band than it seems."
        )
    return ""


def describe_values(result: xr.Dataset) -> list[str]:
    """Return sentences on the scale and resolution of power or coherence, or nothing for other data."""
    if not is_spectral(result):
        return []
    return [f"The quantity is {scaled_quantity(result)}.", *describe_resolution(result)]


def describe_spectral_test(test: xr.Dataset) -> list[str]:
    """Return sentences on what a test of power or coherence rests on, or nothing for another test."""
    sentences = describe_values(test)
    if _tests_one_condition(test) and any(_lie_off_zero(test)):
        sentences.append(
            f"To test against the baseline, take the mean over a window, as {_NOISE_HAS_THEM}."
        )
    return sentences

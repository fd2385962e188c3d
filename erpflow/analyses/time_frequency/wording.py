"""Describe a wavelet transform for the methods text, and name the units of its result."""

import numpy as np

from erpflow.analyses.time_frequency.maths.baselines import Scale
from erpflow.analyses.time_frequency.maths.transform import Transform
from erpflow.analyses.time_frequency.options import FrequencySteps, Kind
from erpflow.core.axes import AXES
from erpflow.core.errors import in_words
from erpflow.core.quantities import milliseconds

_hertz = AXES["frequency"].text
_NAMES = {
    "total": "total power",
    "induced": "induced power",
    "evoked": "evoked power",
    "itc": "inter-trial coherence",
}
_MEANINGS = {
    "total": "",
    "induced": "Induced power was that of the trials less their average per {by}, multiplied by "
    "n / (n − 1) for n trials.",
    "evoked": "Evoked power was that of the averaged waveform.",
    "itc": "Coherence was the length of the mean of the trials' unit phase vectors.",
}
_OF_AVERAGES = {
    "absolute": "From each average, its mean in the baseline ({window}) was subtracted.",
    "db": "Each average was expressed in dB relative to its mean power in the baseline ({window}).",
    "percent": "Each average was expressed as the percentage change from its mean power in the "
    "baseline ({window}).",
    "z": "Each average was expressed as a z score, by its mean and standard deviation over the "
    "samples of the baseline ({window}).",
}
_SUBTRACTED = "From each trial's power, its own mean in the baseline ({window}) was subtracted"
_OF_TRIALS = {
    "absolute": f"{_SUBTRACTED}.",
    "db": "Each trial's power was converted to dB, and its own mean dB in the baseline ({window}) "
    "was subtracted.",
    "percent": f"{_SUBTRACTED}, and the change was expressed as a percentage of the mean baseline "
    "power of all the subject's trials.",
    "z": f"{_SUBTRACTED}, and the change was divided by the standard deviation of baseline power "
    "over all the subject's trials and samples.",
}


def unit_of(unit: str, kind: Kind, scale: Scale) -> str:
    """Return the unit of the result for a channel that has this unit."""
    if kind == "itc":
        return "PPC" if scale == "ppc" else "ITC"
    if scale != "absolute":
        return {"db": "dB", "percent": "%", "z": "z"}[scale]
    return unit and (f"{unit}²" if unit.isalpha() else f"({unit})²")


def describe(
    transform: Transform,
    steps: FrequencySteps,
    kind: Kind,
    baseline: tuple[float, float] | None,
    scale: Scale,
    average: bool,
    by: list[str],
) -> str:
    """Return the sentences of the history."""
    wavelets = transform.wavelets
    of = f"per {in_words(by)}" if average else "of each trial"
    cycles = _ends(wavelets.cycles, ".3g")
    cycles += " cycles, changing linearly with frequency" if " to " in cycles else " cycles"
    ends = wavelets.frequencies[[0, -1]]
    at = f" from {_hertz(ends[0])} to {_hertz(ends[1])}" if ends[0] < ends[1] else ""
    sentences = [
        f"Computed the {_NAMES[kind]} {of} at {_frequencies(steps)}, with complex Morlet wavelets "
        f"of {cycles}.",
        f"The wavelets' full width at half maximum (FWHM){at} was "
        f"{_ends(1000 * wavelets.fwhm_time, '.0f')} ms in time and "
        f"{_ends(wavelets.fwhm_frequency, '.1f')} Hz in frequency.",
        "Samples within three standard deviations of a wavelet "
        f"({_ends(1000 * wavelets.edge / wavelets.rate, '.0f')} ms) of either end of the epoch were "
        "left out.",
        _MEANINGS[kind].format(by=in_words(by)),
    ]
    if scale == "ppc":
        sentences.append(
            "It was expressed as the pairwise phase consistency (PPC), which does not depend on the "
            "number of trials."
        )
    if transform.step > 1:
        apart = milliseconds(transform.step / wavelets.rate)
        sentences.append(f"One sample in {transform.step} was kept (every {apart}).")
    if baseline:
        text = (_OF_AVERAGES if average else _OF_TRIALS)["absolute" if scale == "ppc" else scale]
        sentences.append(text.format(window=milliseconds(*baseline)))
    elif scale == "db":
        sentences.append("Power was converted to dB, without a baseline.")
    return " ".join(filter(None, sentences))


def _frequencies(steps: FrequencySteps) -> str:
    values = steps.hertz()
    if steps.values is not None:
        return f"{in_words(f'{value:.4g}' for value in values)} Hz"
    spaced = "logarithmically" if steps.spacing == "log" else "linearly"
    return f"{values.size} {spaced} spaced frequencies from {_hertz(values[0], values[-1])}"


def _ends(values: np.ndarray, form: str) -> str:
    """Return the values of the lowest and the highest frequency, or one value if they are equal."""
    return " to ".join(dict.fromkeys(format(value, form) for value in values[[0, -1]]))

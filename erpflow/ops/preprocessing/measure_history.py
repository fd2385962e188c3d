"""Put measures into words, for the history and the methods text."""

from collections.abc import Sequence

from erpflow.core.citations import LUCK, Citation
from erpflow.core.errors import counted
from erpflow.core.quantities import milliseconds
from erpflow.methods.measures import Measure

# fmt: off
JACKKNIFE_SOURCES = (
    Citation(
        "Miller, J.; Patterson, T.; Ulrich, R.", 1998,
        "Jackknife-based method for measuring LRP onset latency differences",
        "Psychophysiology", "35", "99–115"),
    Citation(
        "Ulrich, R.; Miller, J.", 2001,
        "Using the jackknife-based scoring method for measuring LRP onset effects in factorial "
        "designs", "Psychophysiology", "38", "816–827"),
    Citation(
        "Smulders, F. T. Y.", 2010,
        "Simplifying jackknifing of ERPs and getting more out of it: Retrieving estimates of "
        "participants' latencies", "Psychophysiology", "47", "387–392"),
)
# fmt: on
NO_ERROR = (
    "Averages were measured, so there is no measurement error: that needs their single trials."
)
NOISE_BIAS = "Noise makes peaks and one-sided areas larger, especially when there are few trials."
JACKKNIFE_SCORES = (
    "Jackknife scores give the right means, t and F. They are not measurements of single subjects: "
    "do not correlate them with other variables, and do not compare their SD or Cohen's d with "
    "those of ordinary scores."
)
JACKKNIFE_PEAK = (
    "The jackknife is unreliable for the latency of a peak, which can jump from one subaverage to "
    "the next. In simulations without an effect, 11 to 13% of tests had p < 0.05. Use "
    "`fractional_area_latency` or `onset_latency`."
)


def describe_measure(rule: Measure, timed: bool = True) -> str:
    """Return what is measured and when, such as "mean amplitude from 300 to 500 ms"."""
    return _noun(rule) + (f" from {milliseconds(rule.times[0], rule.times[-1])}" if timed else "")


def _noun(rule: Measure) -> str:
    if rule.is_linear:
        return "mean amplitude" if rule.kind == "mean_amplitude" else "signed area"
    if rule.kind == "rectified_area":
        return "rectified area"
    if rule.seeks_peak:
        peak = (
            f"the {rule.polarity.replace('both', 'largest')} {'local ' if rule.local else ''}peak"
        )
        if rule.kind == "onset_latency":
            return f"onset latency at {100 * rule.fraction:g}% of {peak}"
        return f"{rule.kind.partition('_')[2]} of {peak}"
    area = f"{rule.polarity.replace('both', 'rectified')} area"
    return area if rule.kind == "area" else f"latency of {100 * rule.fraction:g}% of the {area}"


def definition_sentences(rule: Measure) -> list[str]:
    """Return the sentences that define a local peak and an onset, if the measure has one."""
    sentences = []
    if rule.local:
        otherwise = "the window's extreme was taken" if rule.or_extreme else "there was no value"
        sentences.append(
            "A local peak had to exceed both adjacent samples, and the mean of "
            f"{counted(rule.local, 'sample')} on each side; without one, {otherwise}."
        )
    if rule.kind == "onset_latency":
        sentences.append(
            "The onset was where the wave last crossed that share before the peak, interpolated "
            "between samples."
            if rule.interpolate
            else "The onset was the last sample before the peak that did not exceed that share."
        )
    if rule.kind == "peak_latency" and rule.interpolate:
        sentences.append("A peak's latency was that of a parabola through three samples.")
    return sentences


def jackknife_sentence(between: list[str]) -> str:
    """Return the sentence that describes the jackknife."""
    miller, ulrich, smulders = (work.short for work in JACKKNIFE_SOURCES)
    within = f" within each {' and '.join(between)}" if between else ""
    return (
        f"We used the jackknife ({miller}; {ulrich}): the measure was taken from the grand averages "
        f"that each left out one subject{within}, and a score was retrieved for each subject "
        f"({smulders}). Only subjects with trials in every cell took part."
    )


def reliability_sentence(splits: int, seed: int) -> str:
    """Return the sentence that describes the split-half reliability. 0 splits are odd and even."""
    halves = "the odd and the even trials"
    if splits:
        halves = (
            f"halves of the trials, averaged over {counted(splits, 'random split')} (seed {seed})"
        )
    return (
        f"Split-half reliability was the correlation across subjects between {halves}, with the "
        "Spearman–Brown correction and a 95% interval from Fisher's z."
    )


def measured_text(parts: Sequence[tuple[str, Measure, str]], timed: bool = True) -> str:
    """Return a phrase that lists measures, each given as its name, its rule and its place."""
    texts = [
        f"the {describe_measure(rule, timed)} {where}"
        + (f" (“{name}”)" if name not in ("", rule.kind) else "")
        for name, rule, where in parts
    ]
    return texts[0] if len(texts) == 1 else f"{', '.join(texts[:-1])} and {texts[-1]}"


def error_text(rules: Sequence[Measure], resamples: int, seed: int) -> str:
    """Return the clause on the measurement error, or "" if the measures have none."""
    bootstrap = f"{counted(resamples, 'bootstrap resample')}, seed {seed}"
    linear = {rule.is_linear for rule in rules}
    if linear == {False} and resamples < 2:
        return ""
    how = "analytic" if True in linear else bootstrap
    if len(linear) > 1:
        how += " for means and signed areas" + (
            f", otherwise {bootstrap}" if resamples > 1 else " only"
        )
    whose = "its" if len(rules) == 1 else "each one's"
    return f", with {whose} standardised measurement error ({how}; {LUCK.short})"

"""Describe a random-field test in plain words.

The same threshold applies to samples, channels, leads and sources.
"""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.rft import peaks, tables
from erpflow.analyses.rft.thresholds import BY_FLIPS
from erpflow.core.errors import counted, listing
from erpflow.engine.evidence import UNCORRECTED, smallest_p_value
from erpflow.engine.tables import labels, milliseconds
from erpflow.plugins import Finding, Summary, Verdict
from erpflow.report.number_format import number, p_is, p_value, percent, span, time

BLURRED = (
    "A significant source means only that its blurred estimate is not zero, not that there is a "
    "current at that place."
)
SPHERE = "The head model is only a sphere fitted to the electrodes, so places are rough."
DESCRIPTIVE = (
    "The peak is a description, not a test, and its radius shows the blur, not a confidence region."
)
ALIKE = (
    "The tested data has no more dimensions than one source has orientations. So every source has the "
    "same T², none is the strongest, and nothing is localised."
)
_MOST_NAMED = 6


def summarise_rft(step: str, result: xr.Dataset) -> Summary:
    """Summarise when the contrast differs from zero, and at which channels, leads and sources."""
    verdicts = [_time_verdict(result)]
    if "p_permutation" in result:
        verdicts.append(_permutation_verdict(result))
    if verdicts[0].evidence:
        verdicts += [
            _follow_up_verdict(result, n) for n in ("channel", "lead") if f"t2_{n}" in result
        ]
        if "t2_source" in result:
            verdicts.append(_sources_verdict(result))
    return Summary(step, topic_of_rft(result), _describe_test(result), verdicts)


def topic_of_rft(result: xr.Dataset) -> str:
    """Return a title that says what was tested."""
    return f"T² test of {result.attrs['contrast']}"


def within_components(result: xr.Dataset) -> str:
    """Return a sentence on how `components` affects the follow-up tests.

    The sentence starts with a space. The text is empty if no components were used.
    """
    if not (n := result.attrs["components"]):
        return ""
    return (
        f" Follow-up tests and their estimates describe the data within "
        f"{counted(n, 'principal component')}, not the data as recorded."
    )


def sources_are_alike(result: xr.Dataset) -> bool:
    """Return whether so few dimensions were tested that all sources have the same T².

    That is so when the orientations of any one source, usually three, span all the dimensions.
    """
    return result.attrs.get("source_rank", int(result["rank"])) <= result.attrs.get(
        "orientations", 3
    )


def threshold_text(result: xr.Dataset, name: str = "threshold") -> str:
    """Format a threshold, or its range if it varies from sample to sample."""
    low, high = number(float(result[name].min())), number(float(result[name].max()))
    return low if low == high else f"{low} to {high}"


def place_text(place: np.ndarray) -> str:
    """Format a position (x, y, z) in whole millimetres."""
    return ", ".join(f"{a} = {time(round(v))}" for a, v in zip("xyz", place, strict=True)) + " mm"


def _describe_test(result: xr.Dataset) -> list[str]:
    attrs, times = result.attrs, milliseconds(result["time"])
    sizes = dict(zip(labels(result, "level"), result["n"].values.astype(int), strict=True))
    n = f"{min(sizes.values()):,}"
    if attrs["design"] == "independent":
        n = ", ".join(f"{size:,} in {level}" for level, size in sizes.items())
    tested = int(result["t2"].count())
    scope = f"It tests {counted(result.sizes['channel'], 'channel')} together"
    if "sensor_scale" in result:
        kinds = listing(dict.fromkeys(labels(result, "channel_type")))
        scope += f" ({kinds}; each type is scaled by its noise)"
    if attrs["components"]:
        scope += f", in {counted(attrs['components'], 'principal component')},"
    scope += f" at {counted(tested, 'sample')} {span(times[0], times[-1])}"
    if tested < times.size:
        scope += f"; {times.size - tested:,} more could not be tested (flat or missing)"
    assumed = "It is parametric: it assumes Gaussian noise"
    if attrs["threshold_by"] == BY_FLIPS:
        assumed = "It is approximate, and assumes that the noise is symmetric"
    elif attrs["design"] == "independent" and not attrs.get("welch"):
        assumed += ", with the same covariance in both groups"
    resels_text = ""
    if attrs["threshold_by"] not in ("Bonferroni", BY_FLIPS) and "resels_used" in result:
        resels_text = f" for {number(float(result['resels_used']), 1)} resels"
    return [
        f"{attrs['design_text'].removesuffix('.')} (n = {n}).",
        f"{scope}.{within_components(result)}",
        f"At alpha = {attrs['alpha']:g}, the threshold is T² = {threshold_text(result)}, "
        f"by {attrs['threshold_by']}{resels_text}. {assumed}.",
    ]


def _time_verdict(result: xr.Dataset) -> Verdict:
    samples, runs = tables.samples_table(result), tables.intervals_table(result)
    peak = samples.iloc[tables.peak_sample(result)]
    largest = (
        f"The largest T² is {number(peak['t2'])}, at {time(peak['time_ms'])} ms "
        f"(adjusted {p_is(peak['p_adjusted'])})."
    )
    if _cannot_reach_alpha(result):
        text = (
            "The effect could not be tested: the smallest p that these relabellings can give is "
            f"{p_value(result.attrs['smallest_p'])}, which is above alpha."
        )
        return Verdict("Over time", False, text)
    if runs.empty:
        text = f"No evidence of an effect at any sample. {largest}"
        if n_untested := int(samples["t2"].isna().sum()):
            text = (
                f"No evidence of an effect at any tested sample; {counted(n_untested, 'sample')} "
                f"could not be tested. {largest}"
            )
        return Verdict("Over time", False, text)
    spans = [span(*ends) for ends in zip(runs["start_ms"], runs["end_ms"], strict=True)]
    found = int(samples["significant"].sum())
    text = (
        f"There is evidence of an effect at {found:,} of {counted(int(result['t2'].count()), 'sample')}: "
        f"{listing(spans, _MOST_NAMED)}. {largest}"
    )
    about = "timing" if result.attrs["components"] else "timing and sensors"
    claim = (
        f"One threshold holds the chance of even one false positive to {percent(result.attrs['alpha'])} "
        "over all samples, channels, leads and sources, point by point, so this supports claims "
        f"about {about}. An effect may begin before its first significant sample, and "
        "filters spread it in time."
    )
    if doubts := result.attrs.get("doubts"):
        claim = (
            f"The chance of a false positive may be well above {percent(result.attrs['alpha'])}, "
            f"because {' and '.join(np.atleast_1d(doubts))}. This also holds for channels, leads "
            "and sources. See the warnings before you rely on this finding."
        )
    return Verdict("Over time", True, text, claim)


def _cannot_reach_alpha(result: xr.Dataset) -> bool:
    """Return whether the threshold comes from too few relabellings to be reached."""
    attrs = result.attrs
    return attrs["threshold_by"] == BY_FLIPS and attrs["smallest_p"] > attrs["alpha"]


def _permutation_verdict(result: xr.Dataset) -> Verdict:
    attrs, method = result.attrs, "Permutation cross-check"
    how = f"all {attrs['n_resamples']:,} relabellings"
    if not attrs["enumerated"]:
        how = f"a random sample of {attrs['n_resamples']:,} relabellings (with the observed one)"
    if attrs["smallest_p"] > attrs["alpha"]:
        text = (
            f"This could not be tested, so it checks nothing: with {how}, the smallest attainable p is "
            f"{p_value(attrs['smallest_p'])}, which is above alpha."
        )
        return Verdict(method, False, text)
    parametric, permuted = (
        result["significant"].values,
        result["p_permutation"].values <= attrs["alpha"],
    )
    text = f"With {how}, the threshold is {number(float(result['permutation_threshold']))}."
    if (parametric == permuted).all():
        which = "the same samples are" if parametric.any() else "no sample is"
        text += f" It agrees: {which} significant."
    else:
        text += " It disagrees."
    if lost := int((parametric & ~permuted).sum()):
        text += (
            f" It does not confirm {lost:,} of "
            f"{counted(int(parametric.sum()), 'significant sample')}, so "
            f"treat {'that one' if lost == 1 else 'those'} with caution."
        )
    if gained := int((permuted & ~parametric).sum()):
        text += (
            f" It passes {counted(gained, 'sample')} that the parametric threshold does not; the "
            "findings rest on the parametric one."
        )
    claim = ""
    if doubts := attrs.get("doubts"):
        claim = f"The relabellings are in doubt too, because {' and '.join(np.atleast_1d(doubts))}."
    return Verdict(method, bool((parametric & permuted).any()), text, claim)


def _follow_up_verdict(result: xr.Dataset, noun: str) -> Verdict:
    frame = tables.sensors_table(result) if noun == "channel" else tables.leads_table(result)
    found = frame[frame["significant"]].sort_values("t2", ascending=False)
    method = f"{noun.title()}s"
    when = "at some sample"
    if at_peak := result.attrs["at"] == "peak":
        when = f"at the peak ({time(1000 * float(result['peak_time']))} ms), the only sample judged"
    if frame["t2"][frame["judged"]].isna().all():
        return Verdict(method, False, f"The {noun}s could not be tested, because they are flat.")
    if found.empty:
        text = (
            f"No single {noun} reaches the threshold {when if at_peak else 'at any sample'}. T² can "
            "be significant without one, as it tests every weighted sum of the channels."
        )
        return Verdict(method, False, text)
    names, best = list(dict.fromkeys(found[noun])), found.iloc[0]
    text = (
        f"{len(names):,} of {counted(result.sizes[noun], noun)} {'is' if len(names) == 1 else 'are'} "
        f"significant {when}: {listing(names, _MOST_NAMED)}. The strongest is {best[noun]} at "
        f"{time(best['time_ms'])} ms ({number(best['estimate'])} {best['unit']}, "
        f"T² = {number(best['t2'])})."
    )
    claim = (
        f"This describes the data within the components, where a {noun} may owe its effect to "
        "others."
    )
    return Verdict(method, True, text, claim if result.attrs["components"] else "")


def _sources_verdict(result: xr.Dataset) -> Verdict:
    t2, times = tables.by_source(result, "t2_source"), tables.source_times(result)
    found = int(tables.by_source(result, "significant_source").any(axis=1).sum())
    when = (
        f"at {time(times[0])} ms, the only time tested"
        if times.size == 1
        else f"at one or more of {times.size:,} samples"
    )
    text = (
        f"{f'{found:,}' if found else 'None'} of {counted(len(t2), 'source')} "
        f"({result.attrs['inverse']}) {'are' if found > 1 else 'is'} significant {when}."
    )
    sphere = f" {SPHERE}" if result.attrs["head_model"] == "sphere" else ""
    if not found:
        return Verdict("Sources", False, f"{text} T² can be significant without one.{sphere}")
    if sources_are_alike(result):
        return Verdict("Sources", False, f"{text} {ALIKE}")
    if (peak := peaks.main_peak(result)) is not None:
        claim = f"{BLURRED} {DESCRIPTIVE}{sphere}{within_components(result)}"
        claim += " The peak was located from the whole map." if result.attrs["components"] else ""
        return Verdict("Sources", True, f"{text} {_peak_text(result, peak)}", claim)
    source, sample = np.unravel_index(np.nanargmax(t2), t2.shape)
    where = place_text(tables.source_places(result)[source])
    if times.size > 1:
        where += f", {time(times[sample])} ms"
    text += f" The largest T², {number(t2[source, sample])}, is at {where}."
    return Verdict("Sources", True, text, BLURRED + sphere + within_components(result))


def _peak_text(result: xr.Dataset, peak: Any) -> str:
    """Say where a row of the table of peaks lies, how broad it is, and what makes it doubtful."""
    where = place_text(peak[["x_mm", "y_mm", "z_mm"]].to_numpy())
    if "mri_x_mm" in peak:
        in_mri = place_text(peak[["mri_x_mm", "mri_y_mm", "mri_z_mm"]].to_numpy())
        where += f" in the head frame ({in_mri} in the MRI)"
    text = (
        f"Among them, the standardised estimate (sLORETA) at {time(peak['time_ms'])} ms peaks at "
        f"{where}, where T² is {number(peak['t2'])}. The peak has a radius of "
        f"{peak['radius_mm']:.0f} mm, and holds {counted(int(peak['n_half']), 'source')} with at "
        "least half of its power."
    )
    if peak["standardised"] < 0.95:
        text += (
            " The estimate is larger at a source that is not significant, so the place is doubtful."
        )
    if peaks.is_below_sensors(result, peak):
        text += (
            " It lies below all the sensors, where places are poorly known. Two sources, one in "
            "each hemisphere, can also give such a peak."
        )
    return text


def evidence(result: xr.Dataset) -> list[Finding]:
    """Return the findings of the random-field, permutation (if run) and uncorrected tests."""
    alpha = float(result.attrs["alpha"])
    maps = xr.Dataset(
        {
            "significant": result["significant_channel"],
            "statistic": result["t2_channel"],
            "estimate": result["estimate"],
        }
    )
    others = {"permutation": "p_permutation", UNCORRECTED: "p"}
    too_few = result.attrs.get("smallest_p", 0) > alpha

    def p_of(variable: str) -> float:
        could_not_run = _cannot_reach_alpha(result) or (too_few and variable == "p_permutation")
        return np.nan if could_not_run else smallest_p_value(result[variable])

    return [
        Finding("", "rft", p_of("p_adjusted"), alpha, maps),
        *(
            Finding("", name, p_of(variable), alpha)
            for name, variable in others.items()
            if variable in result
        ),
    ]

"""Choose the words for tests of decoding, in which an effect is an AUC that is not at chance."""

import re

import numpy as np
import xarray as xr

from erpflow.core.chance import CHANCE, chance_level, is_decoding, tests_chance
from erpflow.core.holds import is_measure
from erpflow.report.number_format import number
from erpflow.report.spectral_wording import baseline_claim, tests_baseline

ABOVE = "that the classes were decoded above chance"
BELOW = "that the AUC was below chance"
BOTH = "that the AUC was above chance at some points and below it at others"


def effect_claim(test: xr.Dataset, found: np.ndarray | float = np.nan) -> str:
    """Return the words that follow "evidence", given the statistics that are significant."""
    if tests_baseline(test):
        return baseline_claim(test, found)
    if not tests_chance(test):
        return "of an effect"
    above, below = np.any(found > 0), np.any(found < 0)
    if above:
        return BOTH if below else ABOVE
    return BELOW if below or test.attrs["tail"] == "less" else ABOVE


def sign_word(test: xr.Dataset, value: float) -> str:
    """Return on which side of zero, of chance or of the baseline a value lies."""
    if tests_chance(test):
        return "above chance" if value > 0 else "below chance"
    if tests_baseline(test):
        return "above the baseline" if value > 0 else "below the baseline"
    return "positive" if value > 0 else "negative"


def estimate_text(test: xr.Dataset, estimate: float, unit: str) -> str:
    """Return an estimate with its unit. One that was tested against chance is given as an AUC."""
    if tests_chance(test):
        return f"AUC = {number(estimate + CHANCE, 3)}"
    if is_decoding(test) and not is_measure(test):
        return f"contrast of {number(estimate, 3)} in AUC"
    return f"{number(estimate)} {unit}"


def with_chance(sentence: str, step: xr.Dataset) -> str:
    """Return a sentence of the methods section, in which a test against chance says that it is one."""
    if "statistic" not in step or not tests_chance(step):
        return sentence
    contrast = step.attrs["contrast"]
    question = {
        "greater": f"whether {contrast} was decoded above chance",
        "less": f"whether the AUC of {contrast} was below chance",
    }.get(step.attrs["tail"], f"the AUC of {contrast} against chance")
    tested = rf"We tested {re.escape(contrast)}(?: \(by [^)]*\))?"
    return re.sub(tested, lambda _: f"We tested {question}", sentence, count=1)


def describe_decoding(test: xr.Dataset) -> list[str]:
    """Return sentences on what a test of decoding can show, or nothing for another test."""
    if not is_decoding(test):
        return []
    sentences = []
    if is_measure(test):
        sentences.append("The measure was taken from the AUC less 0.5, in which zero is chance.")
    if tests_chance(test) and test.attrs.get("sampling_unit") == "subject":
        sentences.append(
            "A true AUC is hardly ever below chance, so decoding above chance shows that some "
            "subjects carry the information, and not that most do."
        )
    is_plain = "wave_definitions" not in test.attrs and test.attrs["design"] == "one-sample"
    if is_measure(test) and is_plain and not chance_level(test):
        sentences.append(
            "Only a mean over a window can be compared with chance; a peak lies above it even in noise."
        )
    return sentences

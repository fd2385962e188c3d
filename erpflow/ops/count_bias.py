"""Warn where the number of trials biases a test of coherence or of scaled power.

Noise alone gives n trials a coherence near 0.89 / √n, and an evoked power that falls as 1 / n. The
logarithm or the ratio of two noisy means has a bias that falls as 1 / n too. Absolute total and
induced power, pairwise phase consistency and the power of single trials have no such bias.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import add_remarks, kept
from erpflow.core.holds import channels_hold
from erpflow.methods.blocks import basis_beyond
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.pending import warn_when_computed
from erpflow.ops.spectral import MODELLED
from erpflow.ops.tally import FATES, USED

UNEQUAL = 1.25
"""Numbers of trials count as unequal if their ratio is above this."""
_UNEQUAL_WITH_STRONG_BIAS = 1.1
# In simulated noise, the bias of scaled power is up to 0.4 / √n of its SD between subjects.
_BIAS_IN_SDS = 0.4
_HARMLESS_T = 0.25

_DOUBT = "the averages rest on unequal numbers of trials, which biases {}"
_PER_TRIAL = (
    "To avoid this, give `time_frequency` the option `average: false`, and put `average` after it."
)


def bias_of(attrs: Mapping[str, Any]) -> tuple[str, str] | None:
    """Return the name of a quantity that depends on the number of trials and a remedy, or None."""
    kind, scale = attrs.get("tf_kind"), attrs.get("tf_scale")
    if attrs.get("spectrum_of") == "averages":
        return "evoked power", "For all the power, put `spectrum` before `average`."
    if not attrs.get("tf_average") or scale == "ppc":
        return None
    if kind == "itc":
        return "inter-trial coherence", "With `scale: ppc`, `time_frequency` has no such bias."
    if kind == "evoked":
        return "evoked power", (
            "Test the averaged waveforms instead, or use `kind: itc` with `scale: ppc`."
        )
    names = {"db": "power in dB", "percent": "power in percent", "z": "power as a z score"}
    return (names[scale], _PER_TRIAL) if scale in names else None


def pooling_warnings(attrs: Mapping[str, Any], cells: np.ndarray) -> list[str]:
    """Return a warning if biased averages are pooled, and the `cells` hold unequal numbers of them.

    The bias of a mean is that of its parts, but a test sees only their total number of trials.
    """
    sizes = np.bincount(cells)
    if not (bias := bias_of(attrs)) or sizes.min() == sizes.max():
        return []
    return [
        f"Each mean pools {sizes.min()} to {sizes.max()} averages of {bias[0]}, whose bias depends "
        "on the number of trials in each. A later test sees only their sum, so it can miss unequal "
        f"numbers. To pool the trials instead, set `by` in `time_frequency`. {bias[1]}"
    ]


def check_counts_of_term(
    result: xr.Dataset, data: xr.Dataset, terms: Sequence[tuple[np.ndarray, ...]]
) -> xr.Dataset:
    """Return a model's test with a warning and a doubt if its term goes with the numbers of trials.

    `terms` has an entry for each fitted model: its tested and its other columns (unit, column), the
    observations (unit, level) behind each unit, and their weights (level,). The check is lazy if
    the data is.
    """
    if not (bias := bias_of(data.attrs)) or "n_trials" not in data or MODELLED in data.attrs:
        return result
    what, remedy = bias
    check = partial(_ratio_along_term, terms, _is_strong(data, what))
    figure = apply_to_whole_arrays(check, data["n_trials"].data, kept(data), shape=())
    text = (
        "The averages rest on unequal numbers of trials, which change with the tested term by a "
        f"factor of about {{figure}}. That alone makes their {what} differ, which this test can "
        f"take for an effect. {remedy}"
    )
    return warn_when_computed(result, figure, text, _DOUBT.format(what))


def _ratio_along_term(
    terms: Sequence[tuple[np.ndarray, ...]], is_strong: bool, n: np.ndarray, keep: np.ndarray
) -> np.ndarray:
    """Return the largest harmful ratio of the numbers of trials that a term predicts, or NaN."""
    ratios = []
    for tested, others, units, weights in terms:
        if not (used := (keep & (n > 0))[units].all(axis=1)).any():
            continue
        inverses = 1 / n[units[used]]
        basis, mean = basis_beyond(tested[used], others[used]), inverses.mean()
        fitted = basis @ (basis.T @ ((inverses - mean) @ weights))
        # For two groups of one size, both of these are the difference between their means.
        gap = min(np.ptp(np.append(fitted, 0)), 2 * np.sqrt(np.mean(fitted**2)))
        low = max(mean - gap / 2, inverses.min())
        is_unequal = low + gap > _limit(is_strong) * low
        if is_unequal and (is_strong or _matters(low, low + gap, used.sum())):
            ratios.append(round(1 + gap / low, 1))
    return np.array(max(ratios, default=np.nan), float)


def _is_strong(data: xr.Dataset, what: str) -> bool:
    return channels_hold(data) == "itc" or what == "evoked power"


def _limit(is_strong: bool) -> float:
    return _UNEQUAL_WITH_STRONG_BIAS if is_strong else UNEQUAL


def _matters(low: float, high: float, n_units: int) -> bool:
    """Return whether scaled power differs harmfully between 1 / `low` and 1 / `high` trials."""
    return bool(_BIAS_IN_SDS * np.sqrt(n_units / (high + low)) * (high - low) > _HARMLESS_T)


def with_count_warnings(test: xr.Dataset) -> xr.Dataset:
    """Return a computed test with warnings and doubts if its trial counts can fake an effect."""
    if "statistic" not in test or "n_kept" not in test or not (bias := bias_of(test.attrs)):
        return test
    (what, remedy), counts = bias, _counts(test)
    if counts.empty or _DOUBT.format(what) in test.attrs.get("doubts", ()):
        return test
    is_strong, n_subjects = _is_strong(test, what), counts["subject"].nunique()
    inverses = (1 / counts["n"]).groupby(counts["level"]).mean()
    low, high, root = inverses.min(), inverses.max(), np.sqrt(n_subjects)
    if high > _limit(is_strong) * low:
        text = (
            f"The compared averages rest on unequal numbers of trials (about {1 / high:.0f} in "
            f"{inverses.idxmax()} and {1 / low:.0f} in {inverses.idxmin()}). That alone makes their "
            f"{what} differ, which this test can take for an effect."
        )
        doubt, matters = _DOUBT.format(what), is_strong or _matters(low, high, n_subjects)
    elif inverses.size == 1 and _is_ratio_against_zero(test):
        matters = is_strong or _BIAS_IN_SDS * root * np.sqrt(high) > _HARMLESS_T
        if not matters:
            return test
        size = "" if is_strong else f" With about {1 / high:.0f} trials per average, that matters."
        text = (
            f"Relative to a noisy baseline, {what} is not exactly zero where nothing changes, and "
            f"a test against zero can take that for an effect.{size}"
        )
        remedy = "With `scale: absolute`, there is no such bias." if is_strong else remedy
        doubt = f"a noisy baseline biases {what}"
    elif is_strong and _has_slopes(test) and counts["n"].max() > UNEQUAL * counts["n"].min():
        text = (
            f"The averages rest on {counts['n'].min()} to {counts['n'].max()} trials, and fewer "
            f"trials give a higher {what}. A predictor that goes with the number of trials can "
            "show a false effect."
        )
        doubt, matters = "", False
    else:
        return test
    remarks = {"warnings": [f"{text} {remedy}"]} | ({"doubts": [doubt]} if matters else {})
    return test.assign_attrs(add_remarks(test.attrs, **remarks))


def _counts(test: xr.Dataset) -> pd.DataFrame:
    """Return the subject, the level and the number of trials `n` of each cell that was tested."""
    columns = [test[name].values for name in ("cell_subject", "cell_level", "n_kept")]
    counts = pd.DataFrame(dict(zip(("subject", "level", "n"), columns, strict=True)))
    counts = counts[test["cell_used"].values] if "cell_used" in test else counts
    if compared := set(test.attrs.get("compared", ())) & set(counts["level"]):
        counts = counts[counts["level"].isin(compared)]
    is_single = counts["subject"].is_unique
    if "tally" in test and (MODELLED in test.attrs or (is_single and _is_derived(test))):
        # A subject has one difference, so the conditions behind it are compared, in each group.
        # The same goes for coefficients, which count the averages in their model and not trials.
        groups = counts.set_index("subject")["level"]
        columns = [test[name].values for name in ("tally_subject", "tally_condition")]
        used = test["tally"].values[:, FATES.index(USED)]
        counts = pd.DataFrame({"subject": columns[0], "level": columns[1], "n": used})
        if MODELLED in test.attrs and set(groups) <= set(counts["level"]):
            counts = counts[counts["level"].isin(set(groups))]
        elif is_single and groups.nunique() > 1:
            counts = counts[counts["subject"].isin(groups.index)]
            counts = counts.assign(level=counts["subject"].map(groups) + "/" + counts["level"])
    return counts[counts["n"] > 0]


def _is_derived(test: xr.Dataset) -> bool:
    is_difference = any(" - " in str(level) for level in test["cell_level"].values)
    return is_difference or "wave_definitions" in test.attrs or "erp_of" in test.attrs


def _is_ratio_against_zero(test: xr.Dataset) -> bool:
    is_ratio = "tf_baseline" in test.attrs and test.attrs["tf_scale"] != "absolute"
    return is_ratio and test.attrs.get("design") == "one-sample" and not _is_derived(test)


def _has_slopes(test: xr.Dataset) -> bool:
    return test.attrs.get("design") not in ("one-sample", "paired", "independent", "anova")

"""Prepare the values of `measure` for a test, and say what the test's reader must know of them.

Every function leaves data that is not such a measure unchanged.
"""

import json
import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    kept,
    label_values,
    mark_rejected,
    reason_code,
    rejection_codes,
)
from erpflow.core.errors import ErpflowError, errors_at_option, listing, suggest
from erpflow.core.holds import is_measure, is_spectral, site_label, with_site_name
from erpflow.core.names import find_channels
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.measured_waves import with_tested_waves
from erpflow.ops.pending import warn_when_computed

FLAGS = {
    "at_edge": (
        "In {figure} of the measured values, the peak lies on the edge of the window, where the "
        "wave may still be rising. The column `at_edge` of the table of values marks them. Widen "
        "the `window`, or accept only `local` peaks.",
        "some peaks lie on the edge of their window",
    ),
    "no_peak": (
        "In {figure} of the measured values, the window holds no local peak. The column `no_peak` "
        "of the table of values marks them. Widen the `window`, or lower `local`.",
        "some waves have no local peak",
    ),
}
"""Each flag of a value has a warning and a doubt."""

_JACKKNIFE = (
    " As the values were retrieved from jackknife subaverages, the statistic includes the "
    "correction for jackknifing."
)
_NO_JACKKNIFE = "Remove `jackknife` from `measure`, so that each subject's own wave is measured."
_SELECT_FIRST = "Put `select` and any rejection before `measure`."


def measure_names(data: xr.Dataset) -> list[str]:
    """Return the names of the data's measures. It has none if it holds one unnamed measure."""
    if "measure_name" not in data.coords:
        return []
    return list(dict.fromkeys(map(str, np.atleast_1d(data["measure_name"].values))))


def pick_measures(
    data: xr.Dataset, names: Sequence[str] | None, channels: list[str] | None
) -> tuple[xr.Dataset, list[str] | None]:
    """Return the data with only the named measures, and what is left of the option `channels`.

    Among several measures, `channels` may name the sites at which they were taken.
    """
    known = measure_names(data)
    for name in names or ():
        if name not in known:
            remedy = suggest(name, known) if known else "Remove `measure`: there is no choice."
            raise ErpflowError(f"there is no measure {name!r}.", remedy, "measure")
    if not known:
        return data, channels
    if names:
        data = data.isel({CHANNEL: np.isin(data["measure_name"].values, names)})
    if channels and not set(channels) <= set(data[CHANNEL].values):
        sites = list(dict.fromkeys(data["measure_site"].values))
        with errors_at_option("channels"):
            chosen = [sites[place] for place in find_channels(channels, sites)]
        data = data.isel({CHANNEL: np.isin(data["measure_site"].values, chosen)})
        channels = None
    texts = json.loads(data.attrs["measures"])
    what = "; ".join(texts[name] for name in measure_names(data))
    return data.assign_attrs(measure=what), channels


def without_missing_values(data: xr.Dataset) -> xr.Dataset:
    """Return a measure in which observations that lack a value are rejected, lazily.

    A channel that is marked bad, or that lacks most of its values, costs no observation: it stays
    untested. This applies only to measures with the attribute `omit_missing`.
    """
    if not is_measure(data) or not data.attrs.get("omit_missing"):
        return data
    n = data.sizes[OBSERVATION]
    bad = data["bad"].values.any(axis=0) if "bad" in data else np.zeros(data.sizes[CHANNEL], bool)
    lacking = apply_to_whole_arrays(
        _lacks_a_value, data["signal"].data, kept(data), bad, shape=(n,), dtype=bool
    )
    codes = rejection_codes(data) + lacking * reason_code("missing values")
    return mark_rejected(data, codes).assign(lacks_value=((OBSERVATION, "one"), lacking[:, None]))


def _lacks_a_value(signal: np.ndarray, keep: np.ndarray, bad: np.ndarray) -> np.ndarray:
    missing = np.isnan(signal[:, :, 0]) & keep[:, None]
    return missing[:, ~bad & (missing.sum(axis=0) <= keep.sum() / 2)].any(axis=1)


def check_jackknife(
    data: xr.Dataset,
    level_of: np.ndarray | None = None,
    factors: Iterable[str] = (),
    covariates: bool = False,
    trimmed: bool = False,
) -> xr.Dataset:
    """Refuse a test for which jackknife scores are not valid, or else return the data.

    `level_of` (observation,) is -1 outside the test, and `factors` names the labels of its design.
    The returned data raises an error when it is computed, if subjects were rejected after the
    jackknife.
    """
    if "jackknife" not in data.attrs or "subject" not in data.coords:
        return data
    if covariates:
        raise ErpflowError(
            "jackknife scores describe grand averages and not single subjects, so they cannot be "
            "related to a covariate.",
            _NO_JACKKNIFE,
        )
    if trimmed:
        problem = "the jackknife's correction holds for means, and not for trimmed means."
        raise ErpflowError(problem, "Remove `trim`.", "trim")
    tested = np.ones(data.sizes[OBSERVATION], bool) if level_of is None else level_of >= 0
    subjects, groups = label_values(data, "subject")[tested], json.loads(data.attrs["jackknife"])
    for name in factors:
        values = pd.Series(label_values(data, name)[tested])
        if name == "subject" or values.groupby(subjects).nunique().max() > 1:
            continue
        if any(values[np.isin(subjects, members)].nunique() > 1 for members in groups):
            raise ErpflowError(
                f"the jackknife's grand averages mix subjects who differ in {name}.",
                f"Add it to `by` in `measure`, as in `by: [subject, {name}, condition]`.",
            )
    for members in groups:
        if 0 < len(gone := [name for name in members if name not in subjects]) < len(members):
            raise ErpflowError(
                f"subject {listing(gone)} is in the jackknife's grand averages, but not in the "
                "test.",
                _SELECT_FIRST,
            )
    codes = apply_to_whole_arrays(
        partial(_unless_rejected_later, tested),
        rejection_codes(data),
        data["signal"].data,
        shape=tested.shape,
        dtype=np.int8,
    )
    return mark_rejected(data, codes)


def _unless_rejected_later(tested: np.ndarray, codes: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """What the jackknife itself left out has no score."""
    if (tested & (codes > 0) & np.isfinite(signal).any(axis=(1, 2))).any():
        problem = "scores were rejected after the jackknife, whose grand averages still hold them."
        raise ErpflowError(problem, _SELECT_FIRST)
    return codes


def with_measure_remarks(
    result: xr.Dataset, data: xr.Dataset, level_of: np.ndarray | None = None
) -> xr.Dataset:
    """Return a test of `data` with its remarks on missing values, flagged peaks and the jackknife.

    The test's sentence must already be the last of the history. With `level_of`, the test also keeps
    the waveforms that were measured.
    """
    if not is_measure(data):
        return result
    tested = np.ones(data.sizes[OBSERVATION], bool) if level_of is None else level_of >= 0
    result = result if level_of is None else with_tested_waves(result, data, level_of)
    site = site_label(data)
    if (
        site
        and result.attrs["sampling_unit"] == "trial"
        and len(set(data[site].values[tested])) > 1
    ):
        raise ErpflowError(
            f"each trial would enter the test once per {site}, as if these were different trials.",
            f"Keep one with `select: {{where: {{{site}: {data[site].values[0]}}}}}`.",
        )
    *before, last = result.attrs["history"]
    if site:
        sites = dict.fromkeys(label_values(data, site)[tested])
        named = f"{site}{'s' * (len(sites) > 1)} {listing(sites, 6)}"
        result, last = with_site_name(result, named), last.replace(f"each {site}", named, 1)
    if "jackknife" in data.attrs:
        last += _JACKKNIFE
    if "lacks_value" in data:
        last += f" Any {result.attrs['sampling_unit']} without a value was left out."
        result = _name_those_left_out(result, data, data["lacks_value"].data[:, 0] & tested)
    return warn_of_flags(result.assign_attrs(history=[*before, last]), data, tested)


def _name_those_left_out(result: xr.Dataset, data: xr.Dataset, lacking: Any) -> xr.Dataset:
    remedy = ""
    if len(measure_names(data)) > 1:
        remedy = " That holds for every measure; to avoid it, test each by itself with `measure`."
    elif data.sizes[CHANNEL] > 1:
        remedy = " That holds at every channel; to avoid it, test fewer `channels`."
    subjects, ending = label_values(data, "subject"), f"{remedy} {_why_missing(data)}"
    for subject in dict.fromkeys(subjects):
        text = f"Subject {subject} was left out of the test for lack of a value."
        if result.attrs["sampling_unit"] == "trial":
            text = "For lack of a value, {figure} of the trials were left out of the test."
        figure = apply_to_whole_arrays(_count, lacking, subjects == subject, shape=())
        result = warn_when_computed(result, figure, text + ending, "some values are missing")
    return result


def _why_missing(data: xr.Dataset) -> str:
    """Return a sentence with the causes that a missing value of these measures can have."""
    measures, causes = str(data.attrs.get("measure", "")), []
    needs = {"local peak": "local peak", "onset latency": "onset", "latency of [^;]*area": "area"}
    if lacks := [noun for words, noun in needs.items() if re.search(words, measures)]:
        causes.append(f"the wave has no {' or '.join(lacks)} in the window")
    if is_spectral(data):
        causes.append("the channel is flat, and so has no phase and no power to scale")
    return f"A value is missing if {', or if '.join([*causes, 'a sample is missing'])}."


def warn_of_flags(result: xr.Dataset, data: xr.Dataset, among: Any = True) -> xr.Dataset:
    """Return the result with warnings that count the data's flagged values, once computed."""
    for name, (warning, doubt) in FLAGS.items():
        if name in data:
            counted = (kept(data) & among)[:, None]
            figure = apply_to_whole_arrays(_count, data[name].data, counted, shape=())
            result = warn_when_computed(result, figure, warning, doubt)
    return result


def _count(flags: np.ndarray, among: np.ndarray) -> np.ndarray:
    return np.array((flags & among).sum() or np.nan, float)


def flag_warnings(result: xr.Dataset) -> list[str]:
    """Return warnings that count the flagged and the missing values of a computed measure."""
    if not is_measure(result) or "value" not in result:
        return []
    keep = np.asarray(kept(result))[:, None]
    warnings = [
        warning.replace("{figure}", f"{n:,}")
        for name, (warning, _) in FLAGS.items()
        if name in result and (n := int((result[name].values & keep).sum()))
    ]
    missing = np.isnan(result["value"].values) & keep
    missing &= ~result["bad"].values.astype(bool) if "bad" in result else True
    if missing.any() and "jackknife" in result.attrs:
        warnings.append(
            f"Some cells have no jackknife scores at {listing(result[CHANNEL].values[missing.any(0)])}"
            ", because a subaverage has no value there. Widen the `window`, or check the `polarity`."
        )
    elif missing.any() and "subject" in result.coords:
        whose = listing(dict.fromkeys(label_values(result, "subject")[missing.any(axis=1)]), 100)
        warnings.append(
            f"No value could be measured in {missing.sum():,} of {keep.sum() * missing.shape[1]:,} "
            f"cases (subject {whose}), at {listing(result[CHANNEL].values[missing.any(axis=0)])}. "
            f"{_why_missing(result)}"
        )
    return warnings


def check_family_of_measures(result: xr.Dataset, kinds: Iterable[str]) -> list[str]:
    """Refuse corrections that join neighbours across measures, and warn that others span them."""
    if len(names := measure_names(result)) < 2:
        return []
    if any(kind.startswith(("cluster", "tfce", "rft")) for kind in kinds):
        raise ErpflowError(
            f"different measures ({listing(names)}) are not neighbours, so they form no clusters.",
            f"Test one of them, with `measure: {names[0]}` in the test, or use `holm`.",
            "methods",
        )
    return [
        f"The measures {listing(names)} were corrected together, as one family. Only their "
        "statistics were compared, which have no unit. To correct each by itself, choose it with "
        "`measure` in the test."
    ]

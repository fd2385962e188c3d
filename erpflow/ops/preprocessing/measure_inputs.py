"""Choose the observations, channels and samples that `measure` reads, and check its options."""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.axes import AXES
from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    TIME,
    label_values,
)
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.holds import holds
from erpflow.core.names import find_channels
from erpflow.core.quantities import milliseconds
from erpflow.methods.measures import Measure
from erpflow.ops.axis_ranges import mean_over_range, within_range
from erpflow.ops.coefficients import check_no_slope_among_means, without_mixed_kinds
from erpflow.ops.distortions import distortion_warnings
from erpflow.ops.history_text import channels_text, sites_text
from erpflow.ops.inference.contrasts import contrast_weights
from erpflow.ops.neighbours import remember_montage
from erpflow.ops.picks import tested_part
from erpflow.ops.preprocessing import measure_contrast
from erpflow.ops.preprocessing.measure_layout import Part
from erpflow.ops.preprocessing.measure_options import (
    Definition,
)
from erpflow.ops.preprocessing.regions import check_one_unit, pool_channels, pool_regions
from erpflow.ops.spectral import check_has_time, clear_samples, edge_error

TRIAL = ["trial"]
"""This value of `by` measures every single trial."""


def label_of_sites(
    data: xr.Dataset, defined: list[Definition], regions: Any, electrodes: Any
) -> str | None:
    """Return the label that the sites become, and refuse options that choose channels twice."""
    if not regions and not electrodes:
        return None
    label = "region" if regions else "electrode"
    for each in defined:
        for other in ("channels", "types", "pool"):
            if getattr(each, other):
                problem = f"`{label}s` and `{other}` both choose what is measured."
                raise ErpflowError(problem, f"Remove `{other}`.", f"{label}s")
    if regions and electrodes:
        problem = "`regions` and `electrodes` both choose what is measured."
        raise ErpflowError(problem, "Remove one of them.", "electrodes")
    if label in data.variables:
        raise ErpflowError(
            f"the data already has a label {label!r}.",
            "Rename that column in its table.",
            f"{label}s",
        )
    return label


def check_across_subjects(data: xr.Dataset, by: list[str], jackknife: bool, splits: Any) -> None:
    """Refuse a jackknife or a reliability that the data or `by` does not allow."""
    if not jackknife and not splits:
        return
    option = "jackknife" if jackknife else "reliability"
    if jackknife and splits:
        problem = "jackknife scores have no split-half reliability."
        raise ErpflowError(problem, "Ask for `reliability` in a step without `jackknife`.", option)
    if "subject" not in by:
        problem = f"`{option}` needs the averages of each subject."
        raise ErpflowError(
            problem, "Put `subject` in `by`, as in `by: [subject, condition]`.", "by"
        )
    if splits and "n_trials" in data:
        problem = "the data is already averaged, so its trials cannot be split."
        raise ErpflowError(problem, "Measure the trials: `measure` averages them itself.", option)
    if splits and (n := len(set(label_values(data, "subject")))) < 4:
        problem = f"a reliability across subjects needs four of them, but there are {n}."
        raise ErpflowError(problem, "Remove `reliability`; `sme` describes one subject.", option)


def measured_observations(
    data: xr.Dataset, by: list[str], contrast: Any
) -> tuple[xr.Dataset, dict[str, float], list[str], list[str]]:
    """Return the observations to measure, the weights of any contrast, warnings and notes."""
    if contrast is None:
        data, notes = (data, []) if by == TRIAL else without_mixed_kinds(data, by)
        return data, {}, [], notes
    if by == TRIAL:
        raise ErpflowError("a single trial has one condition.", "Remove `contrast`.", "contrast")
    weights = contrast_weights(contrast, measure_contrast.known_conditions(data), "condition")
    data, warnings = measure_contrast.keep_contrast(data, weights)
    check_no_slope_among_means(data, np.arange(data.sizes[OBSERVATION]))
    return data, weights, warnings + measure_contrast.lacking_warnings(data, by, weights), []


def measured_part(
    data: xr.Dataset, each: Definition, regions: Any, electrodes: Any, jackknife: bool
) -> tuple[Part, list[str]]:
    """Return one measure with its waveforms, and warnings about their channels and samples."""
    data = within_range(data, {name: getattr(each, name) for name in AXES})
    rule, samples = _rule(data, each, jackknife)
    data, over = mean_over_range(data, {})
    warnings = distortion_warnings(data, "measure", {"window": each.window}) if each.path else []
    window, where, remarks = _at_sites(data.isel({TIME: samples}), each, regions, electrodes)
    epoch = _at_sites(data, each, regions, electrodes)[0]
    return Part(each.name, rule, window, where, epoch, over), warnings + remarks


def _rule(data: xr.Dataset, each: Definition, jackknife: bool) -> tuple[Measure, slice]:
    """Return the measure and the samples that it reads. No wavelet's edge may reach these."""
    check_has_time(data, each.window)
    if holds(data) == "spectrum" and each.kind != "mean_amplitude":
        problem = f"{each.kind} is measured over time, but a spectrum has no times."
        raise ErpflowError(problem, "Remove `kind`, to take the mean over the band.", "kind")
    times, clear = data[TIME].values.astype(float), clear_samples(data)
    if each.window and clear.stop - clear.start < times.size:
        start, stop, _ = each.samples(times).indices(times.size)
        if start < clear.start or stop > clear.stop:
            raise edge_error(data, f"the window, {milliseconds(*each.window)}, lacks some values")
    # The jackknife magnifies differences between subaverages, and so would magnify their rounding.
    rule, samples = each.rule(times[clear], interpolate=jackknife)
    return rule, slice(clear.start + samples.start, clear.start + samples.stop)


def _at_sites(
    data: xr.Dataset, each: Definition, regions: Any, electrodes: Any
) -> tuple[xr.Dataset, str, list[str]]:
    """Return the data at the measured channels or regions, a phrase for these, and warnings."""
    if regions:
        data, members, remarks = pool_regions(data, regions)
        lists = "; ".join(f"{name}: {listing(own, 300)}" for name, own in members.items())
        return data, f"on the mean of each region ({lists})", remarks
    if electrodes:
        with errors_at_option("electrodes"):
            data = remember_montage(data).isel(
                {CHANNEL: list(find_channels(electrodes, list(data[CHANNEL].values)))}
            )
        check_one_unit(data, "electrodes")
    else:
        data = tested_part(data, each.channels, each.types)[0]
    where = f"on the mean of {channels_text(data)}" if each.pool else sites_text(data)
    data, remarks = pool_channels(data) if each.pool else (data, [])
    return data, where, remarks

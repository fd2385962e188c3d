"""Measure the strength of the scalp field (`gfp`), and test its shape (`tanova`)."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.topography.maths.tanova import MapDesign
from erpflow.core.dataset import CHANNEL, DIMS, TIME
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.quantities import milliseconds
from erpflow.io.channels.resolve import channels_of
from erpflow.methods.design import Scheme
from erpflow.methods.relabel import Draws
from erpflow.ops.chunks.blocks import group_moments, lazy_signal, whole_trials
from erpflow.ops.chunks.on_disk import prepared_blocks
from erpflow.ops.history_text import channels_text, draws_text, units_text
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.inference.null_distributions import compute_test_and_observations
from erpflow.ops.inference.result import contrast_attrs, dataset_of_maps
from erpflow.ops.overview import trial_counts, waveforms
from erpflow.ops.picks import has_reference, select_map_channels
from erpflow.plugins import (
    Contrast,
    Hypothesis,
    Label,
    Layout,
    OneOrMore,
    Positive,
    Seed,
    Window,
    add_history,
    attach_hypothesis,
    checks_passed,
    kept,
    now_holding,
    operator,
    read_layout,
    tested_part,
)

_BATCH = 256
_MOST_POOLED = 2000  # Thresholds are taken from about this many random relabellings.


@operator(sees_labels=False)
def gfp(
    data: xr.Dataset,
    *,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Compute the global field power (GFP) of the channels at every sample.

    The channels are replaced by one channel, `GFP`, which any test can take. For EEG, the GFP is
    the standard deviation over channels. For MEG, it is their root mean square. Noise raises the
    GFP, so compare only averages of the same number of trials.

    Options:
        channels: The channels to use. By default, these are the brain channels that are not marked
            bad.
        types: The type of channel to use. It is needed if the data has several types, as in MEG.

    Returns:
        The same observations, with `signal` (observation, channel, time) on the one channel `GFP`.

    Example:
        >>> ops.gfp(averages)
        >>> ops.ttest(ops.gfp(averages), contrast="target - standard")
    """
    data, maps, warnings = _reference_free_maps(data, channels, types)
    sentence = f"Took the global field power of {channels_text(data)}."
    return add_history(_as_gfp(data, maps), sentence, warnings=warnings)


@operator(gives="test", lazy=False)
def tanova(
    data: xr.Dataset,
    *,
    contrast: Contrast,
    by: Label = "condition",
    normalise: bool = True,
    resamples: Positive = 5000,
    seed: Seed = 0,
    window: Window | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
) -> xr.Dataset:
    """Test at every sample whether whole scalp maps differ (topographic ANOVA, or TANOVA).

    The design comes from the labels, as for `ttest`. The result does not depend on the reference.
    Follow this operator with `correct` to correct for the many samples that are tested.

    Options:
        contrast: What to test. `a - b` compares the maps of two levels, and `a` alone tests whether
            the maps of one level are consistent with each other. Within subjects, you can also
            give one weight per level.
        by: The label whose values the contrast names.
        normalise: Whether each map is scaled to a global field power (GFP) of one, so that only its
            shape counts.
        resamples: The number of relabellings from which the uncorrected p-values are computed.
        seed: The random seed of the relabellings. In a recipe, the default is the recipe's `seed`.
        window: The time range to test. By default, the whole epoch is tested.
        channels: The channels to use. By default, these are the brain channels that are not marked
            bad.
        types: The type of channel to use. It is needed if the data has several types, as in MEG.

    Returns:
        A test with `statistic` (an F), the uncorrected `p`, and `dissimilarity` (the GFP of the
        mean difference map). Each has the dimensions (channel, time), with the one channel `GFP`.
        `erp` holds the mean GFP of each level.

    Example:
        >>> test = ops.tanova(averages, contrast="target - standard")
        >>> ops.correct(test, methods=["tmax", "cluster"])
    """
    samples = tested_part(data, channels, types, window)[1]
    data, maps, warnings = _reference_free_maps(data, channels, types)
    layout = read_layout(data, contrast, by)
    layout.check_two_groups("maps")
    layout.check_sizes()
    checks_passed()

    field, keep, n_channels = _as_gfp(data, maps), kept(data), maps.shape[1]
    used = layout.used(keep)
    strength = field.variables["signal"].data
    overview = waveforms(
        data, list(layout.weights), *group_moments(strength, layout.level_of, used)
    )
    counts, cells = trial_counts(data, list(layout.weights), layout.level_of, used)
    maps = maps / np.where(strength > 0, strength, np.nan) if normalise else maps
    units, keep = whole_trials(layout.units(maps[:, :, samples])), layout.kept_units(keep)
    means = group_moments(units, layout.groups, keep)[1]
    difference = (means * layout.group_weights[:, None, None]).sum(axis=0)
    dissimilarity = np.sqrt((difference**2).mean(axis=0, keepdims=True))
    result = dataset_of_maps(
        field,
        samples,
        overview | counts | {"dissimilarity": ((CHANNEL, TIME), dissimilarity)},
        cells,
    )
    # Each channel of each unit (subject or trial) is passed as an observation. A sample is then a
    # single point of the test, and the design receives its whole map.
    hypothesis = Hypothesis(
        units.reshape(-1, 1, units.shape[2]),
        np.repeat(keep, n_channels),
        partial(_design, layout, n_channels, np.zeros(1)),
        "greater",
        ("permutation",),
    )
    with compute_test_and_observations(result, [hypothesis], True) as (
        result,
        [(keep, observations)],
    ):
        layout.check_sizes(layout.sizes(keep[::n_channels]))
        design = _design(layout, n_channels, np.zeros(1), keep, "auto")
        draws = Draws.choose(design.n_relabellings, resamples, seed)
        blocks = prepared_blocks(observations, keep, np.arange(units.shape[2]), design.prepare)
        statistic, p, pooled = _test_each_sample(design, blocks, draws)

    if n_untested := int(np.isnan(p).sum()):
        if n_untested == p.size:
            raise ErpflowError(
                "at every sample, some observation's map is flat or missing, or none differ.",
                "Put `reject: {flat: 0.1 uV}` first, and check that the conditions differ.",
            )
        warnings.append(
            f"Not tested, because a map is flat or missing: {counted(n_untested, 'sample')}."
        )
    over = units_text(layout.sampling_unit)
    shape = "maps scaled to equal GFP" if normalise else "unscaled maps"
    text = f"{layout.design.capitalize()} TANOVA of {shape} on {channels_text(data)}, over {over}."
    result = result.assign(
        statistic=((CHANNEL, TIME), statistic[None]), p=((CHANNEL, TIME), p[None])
    )
    result = now_holding(result, "map").assign_attrs(
        **contrast_attrs(layout, text),
        tail="greater",
        statistic_name="F",
        map_test_name="TANOVA",
        rests_on_gfp=int(normalise),
    )
    sentence = (
        f"Tested the topography of {contrast_text(layout.weights)} (by {by}) at {counted(p.size, 'sample')} "
        f"({milliseconds(*result[TIME].values[[0, -1]])}), with uncorrected p-values "
        f"from {draws_text(draws)} relabellings: {text}"
    )
    result = add_history(result, sentence, warnings=layout.warnings + warnings)
    return attach_hypothesis(
        result, replace(hypothesis, design=partial(_design, layout, n_channels, pooled))
    )


def _design(
    layout: Layout, n_channels: int, pooled: np.ndarray, keep: np.ndarray, scheme: Scheme
) -> MapDesign:
    return MapDesign(layout.groups[keep[::n_channels]], pooled)


def _test_each_sample(
    design: MapDesign, blocks: Iterable[np.ndarray], draws: Draws
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the statistic and permutation p of each sample, and the null pooled over samples."""
    statistics, counts, pooled = [], [], []
    for block in blocks:
        for first in range(0, draws.size, _BATCH):
            relabellings = design.relabel(draws, first, min(first + _BATCH, draws.size))
            scores = np.empty((len(relabellings), block.shape[2]))
            design.score(relabellings, block, scores)
            if not first:
                statistics.append(scores[0].copy())
                counts.append(np.zeros(block.shape[2]))
            counts[-1] += (design.scale.statistic(scores) >= statistics[-1]).sum(axis=0)
            if draws.enumerated or first < _MOST_POOLED:
                pooled.append(scores[np.isfinite(scores)])
    statistic = np.concatenate(statistics)
    p = np.where(np.isnan(statistic), np.nan, np.concatenate(counts) / draws.size)
    return statistic, p, np.concatenate(pooled)


def _reference_free_maps(
    data: xr.Dataset, channels: list[str] | None, types: list[str] | None
) -> tuple[xr.Dataset, Any, list[str]]:
    """Return the data on the good channels, its reference-free signal, and any warnings."""
    data, warnings = select_map_channels(data, channels, types)
    signal = lazy_signal(data)
    if has_reference(channels_of(data)):
        signal = signal - signal.mean(axis=1, keepdims=True)
    return data, signal, warnings


def _as_gfp(data: xr.Dataset, maps: Any) -> xr.Dataset:
    coords = {
        "channel_type": (CHANNEL, np.array(["gfp"], dtype=object)),
        "unit": (CHANNEL, data["unit"].values[:1]),
    }
    signal = DIMS, np.sqrt((maps**2).mean(axis=1, keepdims=True)), data["signal"].attrs
    result = (
        data.drop_dims(CHANNEL).assign(signal=signal).assign_coords({CHANNEL: ["GFP"]} | coords)
    )
    return now_holding(result, "gfp").assign_attrs(rests_on_gfp=1)

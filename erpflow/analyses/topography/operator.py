"""Measure the strength of the scalp field (`gfp`), and test its shape (`tanova`)."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.topography.designs import check_welch, choose_design, with_noise_check
from erpflow.analyses.topography.maths.tanova import MapDesign, PooledGroups, WelchGroups
from erpflow.core.dataset import CHANNEL, DIMS, TIME
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.quantities import milliseconds
from erpflow.methods.design import Scheme
from erpflow.methods.relabel import Draws
from erpflow.ops.chunks.blocks import group_moments, lazy_signal, whole_trials
from erpflow.ops.chunks.on_disk import prepared_blocks
from erpflow.ops.history_text import channels_text, draws_text, left_out_warnings, units_text
from erpflow.ops.inference.blocking import Blocks, blocks_text, layout_confounds, unit_blocks
from erpflow.ops.inference.contrasts import contrast_text
from erpflow.ops.inference.group_cells import cells_of
from erpflow.ops.inference.null_distributions import compute_test_and_observations
from erpflow.ops.inference.result import contrast_attrs, dataset_of_maps
from erpflow.ops.map_reference import ChosenReference, MapReference, choose_reference
from erpflow.ops.overview import trial_counts, waveforms
from erpflow.ops.pending import settle_warnings
from erpflow.ops.picks import select_map_channels
from erpflow.plugins import (
    Contrast,
    Hypothesis,
    Label,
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
    reference: MapReference = "auto",
) -> xr.Dataset:
    """Compute the global field power (GFP) of the channels at every sample.

    The channels are replaced by one channel, `GFP`, which any test can take. For EEG, the GFP is
    the standard deviation over channels. For MEG, or if the reference is kept, it is their root mean
    square. Noise raises the GFP, so compare only averages of the same number of trials.

    Options:
        channels: The channels to use. By default, these are the brain channels that are not marked
            bad.
        types: The type of channel to use. It is needed if the data has several types, as in MEG.
        reference: For EEG, `average` subtracts the average of the chosen channels, and `keep` leaves
            the data's reference as it is. `auto` keeps it for fewer than six channels, or under
            three quarters of the montage, whose average would remove the response that they share.

    Returns:
        The same observations, with `signal` (observation, channel, time) on the one channel `GFP`.

    Example:
        >>> ops.gfp(averages)
        >>> ops.ttest(ops.gfp(averages), contrast="target - standard")
    """
    chosen = tested_part(data, channels, types)[0]
    data, referenced = (
        select_map_channels(data, channels, types)[0],
        choose_reference(chosen, reference),
    )
    names = chosen[CHANNEL].values
    warnings = left_out_warnings(names[~np.isin(names, data[CHANNEL].values)], "the GFP")
    sentence = f"Took the global field power of {channels_text(data)}{referenced.text}."
    result = _as_gfp(data, _maps(data, referenced))
    return add_history(result, sentence, warnings=warnings, notes=referenced.notes)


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
    welch: bool | None = None,
    blocks: Blocks = None,
    reference: MapReference = "auto",
) -> xr.Dataset:
    """Test at every sample whether whole scalp maps differ (topographic ANOVA, or TANOVA).

    The design comes from the labels, as for `ttest`. With the whole montage, the result does not
    depend on the reference. Follow this operator with `correct` to correct for the many samples.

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
        welch: Whether to allow for unequal noise in the levels that are compared. By default, this
            is done for scaled maps, where a difference in noise, trial counts or strength would
            pass for one in shape. With `false`, the test is exact if the levels are exchangeable.
        blocks: The labels, such as `session`, within whose levels observations are compared and
            exchanged.
        reference: For EEG, `average` subtracts the average of the chosen channels, and `keep` leaves
            the data's reference as it is. `auto` keeps it for fewer than six channels, or under
            three quarters of the montage, whose average would remove the response that they share.

    Returns:
        A test with `statistic` (an F), the uncorrected `p`, and `dissimilarity` (the GFP of the
        mean difference map). Each has the dimensions (channel, time), with the one channel `GFP`.
        `erp` holds the mean GFP of each level.

    Example:
        >>> test = ops.tanova(averages, contrast="target - standard")
        >>> ops.correct(test, methods=["tmax", "cluster"])
    """
    chosen, samples = tested_part(data, channels, types, window)
    layout, referenced = read_layout(data, contrast, by), choose_reference(chosen, reference)
    data, warnings = select_map_channels(data, channels, types, layout.level_of, layout.rows)
    layout.check_two_groups("maps")
    layout.check_sizes()
    check_welch(layout, normalise, welch)
    cell_of = cells_of(layout, unit_blocks(data, blocks, layout))
    choose_design(layout, cell_of[cell_of >= 0], normalise, welch)
    checks_passed()

    maps = _maps(data, referenced)
    field, keep = _as_gfp(data, maps), kept(data)
    used = layout.used(keep)
    strength = field.variables["signal"].data
    overview = waveforms(
        data, list(layout.weights), *group_moments(strength, layout.level_of, used)
    )
    counts, cells = trial_counts(data, list(layout.weights), layout.level_of, used)
    maps = maps / np.where(strength > 0, strength, np.nan) if normalise else maps
    if normalise and layout.design == "paired" and layout.rows is not None:
        units = whole_trials(maps[:, :, samples][layout.rows.ravel()])
    else:
        units = whole_trials(layout.units(maps[:, :, samples]))
    keep = layout.kept_units(keep)
    result = dataset_of_maps(field, samples, overview | counts, cells)
    result = with_noise_check(result, layout, units, keep, cell_of, normalise, welch)
    # Each channel of each unit (subject or trial) is passed as an observation. A sample is then a
    # single point of the test, and the design receives its whole map.
    rows_per_unit = units.shape[0] * units.shape[1] // cell_of.size
    hypothesis = Hypothesis(units.reshape(-1, 1, units.shape[2]), np.repeat(keep, rows_per_unit))
    with compute_test_and_observations(result, [hypothesis], True) as (
        result,
        [(keep, observations)],
    ):
        layout.check_sizes(layout.sizes(keep[::rows_per_unit]))
        design = choose_design(layout, cell_of[keep[::rows_per_unit]], normalise, welch)
        draws = Draws.choose(design.n_relabellings, resamples, seed)
        parts = prepared_blocks(observations, keep, np.arange(units.shape[2]), design.prepare)
        statistic, p, pooled = _test_each_sample(design, parts, draws)
        dissimilarity = np.sqrt(np.hstack([design.difference(x) ** 2 for x in parts]).mean(axis=0))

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
    allows_noise = design.rescaled or isinstance(design, WelchGroups)
    text = (
        f"{layout.design.capitalize()} TANOVA of {shape} on {channels_text(data)}{referenced.text}, "
        f"over {over}{', allowing for unequal noise' if allows_noise else ''}."
    )
    found = {"dissimilarity": dissimilarity, "statistic": statistic, "p": p}
    result = settle_warnings(result).assign(
        {n: ((CHANNEL, TIME), x[None]) for n, x in found.items()}
    )
    result = now_holding(result, "map").assign_attrs(
        **contrast_attrs(layout, text),
        tail="greater",
        statistic_name="F",
        map_test_name="TANOVA",
        rests_on_gfp=int(normalise),
        allows_unequal_noise=int(allows_noise),
        map_reference=referenced.name,
    )
    sentence = (
        f"Tested the topography of {contrast_text(layout.weights)} (by {by}) at {counted(p.size, 'sample')} "
        f"({milliseconds(*result[TIME].values[[0, -1]])}), with uncorrected p-values "
        f"from {draws_text(draws)} relabellings: {text}"
    )
    if design.rescaled:
        sentence += (
            " Each level's maps were then divided by the GFP of their mean, corrected for noise."
        )
    confounds = layout_confounds(data, layout, blocks)
    result = add_history(
        result,
        sentence + blocks_text(blocks),
        warnings=layout.warnings + warnings + confounds["warnings"],
        doubts=confounds["doubts"],
        notes=referenced.notes,
    )
    finished = partial(_same_design, replace(design, pooled_null=pooled))
    schemes: tuple[Scheme, ...] = ("permutation",)
    if not isinstance(design, PooledGroups):
        schemes += ("flip",)
    return attach_hypothesis(
        result, replace(hypothesis, design=finished, tail="greater", schemes=schemes)
    )


def _same_design(design: MapDesign, keep: np.ndarray, scheme: Scheme) -> MapDesign:
    """Return the design as it is, since it was made for the kept units and has only one scheme."""
    return design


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


def _maps(data: xr.Dataset, reference: ChosenReference) -> Any:
    """Return the lazy signal (observation, channel, time) against the chosen reference."""
    signal = lazy_signal(data)
    return signal - signal.mean(axis=1, keepdims=True) if reference.is_average else signal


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

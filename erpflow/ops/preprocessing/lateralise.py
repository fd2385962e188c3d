"""Make contralateral and ipsilateral waves, as for the N2pc and the LRP."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from erpflow.core.dataset import (
    OBSERVATION,
    find_label,
    label_names,
    label_values,
    without_leading_zeros,
)
from erpflow.core.errors import ErpflowError, errors_at_option, in_words, listing, suggest
from erpflow.core.names import matches
from erpflow.core.options import Label, OneOrMore
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.ops.channel_maps import check_waveforms, montage_text
from erpflow.ops.channel_pairs import Pairs, listed_pairs, midline_channels, pairs_by_name
from erpflow.ops.registry import add_history, operator
from erpflow.ops.waves import (
    Term,
    as_averages,
    combine,
    grouping_labels,
    known_levels,
    with_fixed_counts,
)


@operator(scope="subject")
def lateralise(
    data: xr.Dataset,
    *,
    by: Label = "condition",
    left: OneOrMore[Label] = "left",  # type: ignore[assignment]
    right: OneOrMore[Label] = "right",  # type: ignore[assignment]
    pairs: Pairs | None = None,
    midline: bool = False,
) -> xr.Dataset:
    """Compute the waves contralateral and ipsilateral to a stimulus or a hand, for N2pc or LRP.

    `contra` is the mean of two averages: left trials at the right channel, and right trials at the
    left channel. `ipsi` is the mean of the other two. Both sides count equally whatever their
    numbers of trials, so that a difference between the hemispheres cancels. Trials are therefore
    averaged first. `difference` can then subtract `ipsi` from `contra`.

    Options:
        by: The label that tells the side. If it is `condition`, the conditions become `contra` and
            `ipsi`. With another label, each condition is kept and gets both waves.
        left: The values of that label that mean left. The trials of several values are pooled.
        right: The values that mean right.
        pairs: The pairs of channels, with the left one first, as in `[PO7/PO8, C3/C4]`. By default,
            all brain channels are paired by their 10-20 names.
        midline: Whether to keep the midline channels, at which `contra` equals `ipsi`.

    Returns:
        The averages as `signal(observation, channel, time)`, with the label `laterality`. A pair is
        one channel, named like `PO7/PO8`, at the position of its left electrode. It is marked bad
        if either electrode is. Other channels are left out.

    Example:
        >>> ops.lateralise(trials, by="condition", left="a", right="b", pairs=["C3/C4"])
    """
    check_waveforms(data, "lateralise")
    if data.attrs.get("lateralised"):
        raise ErpflowError("the data is lateralised already.", "Use `lateralise` only once.")
    with errors_at_option("by"):
        by = find_label(by, label_names(data))
    side_of = _sides(known_levels(data, by), by, left, right)
    channels = channels_of(data)
    found = listed_pairs(channels, pairs) if pairs else pairs_by_name(channels)
    middle = [(i, i) for i in midline_channels(channels)] if midline else []
    on_left, on_right = np.array(found + middle).T
    within, are_trials = grouping_labels(data, by), "n_trials" not in data

    averages = as_averages(data, [*within, by]) if are_trials else data
    values = label_values(averages, by)
    sides = np.array([side_of.get(value, "") for value in values], dtype=object)
    averages = with_fixed_counts(averages, sides != "").assign_coords({by: (OBSERVATION, sides)})
    if len(side_of) > 2:
        averages = _pool_sides(averages, [*within, by])
    waves = {
        "contra": [Term("left", 0.5, on_right), Term("right", 0.5, on_left)],
        "ipsi": [Term("left", 0.5, on_left), Term("right", 0.5, on_right)],
    }
    new_labels = ["laterality"] if "condition" in within else ["laterality", "condition"]
    result = combine(averages, by, within, waves, new_labels)
    paired = _paired_channels(channels, on_left, on_right)
    result = result.assign_coords(paired.coords()).assign_attrs(
        lateralised=1, montage=_paired_montage(data, paired)
    )
    unused = np.delete(channels.names, np.union1d(on_left, on_right))
    named = {s: " or ".join(v for v in side_of if side_of[v] == s) for s in ("left", "right")}
    named = {side: "" if own == side else f" ({by} {own})" for side, own in named.items()}
    opening = "Computed"
    if are_trials:
        opening = f"Averaged the trials by {in_words([*within, by])}, and computed"
    return add_history(
        result,
        f"{opening} contralateral and ipsilateral waves at {listing(paired.names, 300)}. Each was "
        f"the unweighted mean of the averages for the left side{named['left']} and the "
        f"right side{named['right']}.",
        notes=[f"`lateralise` left out the unpaired channels {listing(unused, 30)}."]
        if unused.size and not pairs
        else [],
    )


def _sides(levels: list[str], by: str, left: list[str], right: list[str]) -> dict[str, str]:
    """Return the side, "left" or "right", of each level that has one."""
    side_of: dict[str, str] = {}
    for side, patterns in (("left", left), ("right", right)):
        for pattern in patterns:
            found = [level for level in levels if matches(pattern, level)]
            found = found or [level for level in levels if level == without_leading_zeros(pattern)]
            if not found:
                remedy = f"Give `{side}` the values that mean {side}. {suggest(pattern, levels)}"
                raise ErpflowError(f"there is no {by} {pattern!r}.", remedy, side)
            for level in sorted(found):
                if side_of.setdefault(level, side) != side:
                    problem = f"the {by} {level!r} is both left and right."
                    raise ErpflowError(problem, "Give each value to one side.", side)
    return side_of


def _pool_sides(averages: xr.Dataset, by: list[str]) -> xr.Dataset:
    """Pool the averages of each side as if their trials had been averaged together."""
    is_counted = averages.attrs.get("counts") != "averages"
    return as_averages(averages, by, "trials" if is_counted else "equal")


def _paired_channels(channels: Channels, left: np.ndarray, right: np.ndarray) -> Channels:
    names = [
        a if a == b else f"{a}/{b}"
        for a, b in zip(channels.names[left], channels.names[right], strict=True)
    ]
    return replace(channels.take(left), names=np.array(names, dtype=object))


def _paired_montage(data: xr.Dataset, paired: Channels) -> str:
    """Return the attribute `montage`, in which each pair stands in for its left electrode.

    Neighbours are thus still found on the whole head, as they were before.
    """
    montage = json.loads(data.attrs.get("montage", "{}")) | json.loads(
        montage_text(channels_of(data))
    )
    own = json.loads(montage_text(paired))
    replaced = {name.partition("/")[0] for name in own}
    return json.dumps(
        own | {name: entry for name, entry in montage.items() if name not in replaced}
    )

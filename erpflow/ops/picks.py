"""Choose the channels and samples that an operator covers."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL, TIME, is_brain, window_slice
from erpflow.core.errors import ErpflowError, errors_at_option, listing, suggest
from erpflow.core.holds import DERIVED_TYPES
from erpflow.core.names import find_channels
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.ops.history_text import left_out_warnings
from erpflow.ops.neighbours import remember_montage


def pick_channels(
    channels: Channels,
    names: Sequence[str] | None = None,
    types: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
) -> np.ndarray:
    """Return the indices of the channels kept by the options `channels`, `types` and `exclude`."""
    with errors_at_option("channels"):
        picks = find_channels(names, list(channels.names)) if names else range(len(channels))
    with errors_at_option("exclude"):
        unwanted = find_channels(exclude or (), list(channels.names))
    if types and is_brain(types).all() and np.isin(channels.types, DERIVED_TYPES).all():
        # A recipe may still name the type of sensor that the GFP or the score was made from.
        types = None
    for kind in types or ():
        if kind not in channels.types:
            remedy = suggest(kind, dict.fromkeys(channels.types))
            raise ErpflowError(f"there is no channel of type {kind!r}.", remedy, "types")
    kept = [i for i in picks if i not in unwanted and (not types or channels.types[i] in types)]
    if not kept:
        raise ErpflowError("no channel is left.", "Leave out fewer channels.")
    return np.array(kept)


def tested_channels(
    table: Channels, channels: list[str] | None, types: list[str] | None
) -> np.ndarray:
    """Return the indices of the channels to test, which by default are the brain channels.

    They must be of one type, unless `types` lists several.
    """
    picks = pick_channels(table, channels, types)
    if not channels and not types:
        picks = picks[is_brain(table.types)]
    kinds = list(dict.fromkeys(table.types[picks]))
    if not kinds:
        raise ErpflowError(
            "there are no brain channels to test.",
            "Set `channel_types` under `data`, or name the `channels`.",
        )
    if len(kinds) > 1 and not types:
        raise ErpflowError(
            f"the channels are of several types ({listing(kinds)}), which are not mixed by "
            "default.",
            f"Choose one with `types: {kinds[0]}`, or list several to correct them as one family.",
            "types",
        )
    return picks


def tested_part(
    data: xr.Dataset,
    channels: list[str] | None = None,
    types: list[str] | None = None,
    window: tuple[float, float] | None = None,
) -> tuple[xr.Dataset, slice]:
    """Return the data on the channels that a test covers, and a slice of its window's samples.

    The returned data still has the whole epoch.
    """
    picks = tested_channels(table := channels_of(data), channels, types)
    if not np.array_equal(picks, np.arange(len(table))):
        data = remember_montage(data).isel({CHANNEL: picks})
    return data, window_slice(data[TIME].values, window)


def select_map_channels(
    data: xr.Dataset, channels: list[str] | None, types: list[str] | None
) -> tuple[xr.Dataset, list[str]]:
    """Return the data on its good channels, and a list of warnings that names any bad ones.

    A scalp map needs two or more good channels of one type, so anything else is refused.
    """
    data = tested_part(data, channels, types, None)[0]
    table = channels_of(data)
    if len(set(table.types)) > 1 or (~table.bad).sum() < 2:
        raise ErpflowError(
            f"a map needs two or more good channels of one type; there are {(~table.bad).sum()}, "
            f"of type {listing(dict.fromkeys(table.types))}.",
            "Choose more `channels`, or one of the `types`.",
        )
    warnings = left_out_warnings(table.names[table.bad], "the maps")
    return data.isel({CHANNEL: ~table.bad}) if warnings else data, warnings


def watched_channels(table: Channels, channels: list[str] | None) -> np.ndarray:
    """Return a mask (channel,) of the channels that rejection checks, by default the brain ones."""
    if not channels:
        return is_brain(table.types)
    return np.isin(np.arange(len(table)), pick_channels(table, channels))


def marked_bad(data: xr.Dataset, level_of: np.ndarray) -> np.ndarray:
    """Return a mask (channel,) of the channels that are bad in any observation of the test.

    `level_of` (observation,) is -1 for the observations outside the test.
    """
    if "bad" not in data:
        return np.zeros(data.sizes[CHANNEL], bool)
    return np.asarray(data["bad"].values[level_of >= 0].any(axis=0))


def has_reference(channels: Channels) -> bool:
    """Return whether all channels are voltages against a common reference.

    MEG and current densities are not.
    """
    return bool(np.isin(channels.types, ("eeg", "ecog", "seeg", "dbs")).all())

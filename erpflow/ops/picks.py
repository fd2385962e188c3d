"""Choose the channels and samples that an operator covers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.axes import folded_picks, real_channels
from erpflow.core.computing import compute
from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    TIME,
    is_brain,
    kept,
    label_values,
    window_slice,
)
from erpflow.core.errors import ErpflowError, errors_at_option, listing, suggest
from erpflow.core.holds import DERIVED_TYPES, is_measure
from erpflow.core.names import match_channels
from erpflow.io.channels.derived import DERIVED
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.ops.history_text import left_out_warnings
from erpflow.ops.neighbours import remember_montage
from erpflow.ops.spectral import at_edges, edge_error


def pick_channels(
    channels: Channels,
    names: Sequence[str] | None = None,
    types: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
) -> np.ndarray:
    """Return the indices of the channels kept by the options `channels`, `types` and `exclude`."""
    with errors_at_option("channels"):
        picks = match_channels(names, list(channels.names)) if names else range(len(channels))
    with errors_at_option("exclude"):
        unwanted = match_channels(exclude or (), list(channels.names))
    if types and is_brain(types).all() and np.isin(channels.types, DERIVED_TYPES).all():
        # A recipe may still name the type of sensor that the GFP or the score was made from.
        types = None
    for kind in types or ():
        if kind not in channels.types:
            remedy = suggest(kind, dict.fromkeys(channels.types))
            if kind.casefold() == "meg" and {"mag", "grad"} <= set(channels.types):
                remedy = "MEG has two types, `mag` and `grad`. For both, write `[mag, grad]`."
            raise ErpflowError(f"there is no channel of type {kind!r}.", remedy, "types")
    left = [i for i in picks if i not in unwanted and (not types or channels.types[i] in types)]
    if not left:
        raise ErpflowError("no channel is left.", "Leave out fewer channels.")
    return np.array(left)


def tested_channels(
    table: Channels, channels: list[str] | None, types: list[str] | None
) -> np.ndarray:
    """Return the indices of the channels to test, which by default are the brain channels.

    They must be of one type, unless `types` lists several.
    """
    picks = pick_channels(table, channels, types)
    if not channels and not types:
        brain = is_brain(table.types)
        picks = picks[brain if brain.any() else table.types == DERIVED]
    # A channel that was derived from brain channels goes with those that have its unit.
    sensors = picks[table.types[picks] != DERIVED]
    goes_with_them = len(set(table.units[picks])) == 1 and is_brain(table.types[sensors]).all()
    kinds = list(dict.fromkeys(table.types[sensors if sensors.size and goes_with_them else picks]))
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

    The returned data still has the whole epoch. In folded data, the real channels are chosen, each
    with all values of the extra axis.
    """
    table = channels_of(real_channels(data))
    if is_measure(data) and not channels and not types and DERIVED in table.types:
        channels = list(table.names[is_brain(table.types) | (table.types == DERIVED)])
    picks = tested_channels(table, channels, types)
    if not np.array_equal(picks, np.arange(len(table))):
        data = remember_montage(data).isel({CHANNEL: folded_picks(data, picks)})
    samples = window_slice(data[TIME].values, window)
    if (edges := at_edges(data)).ndim and edges.values[:, samples].all():
        raise edge_error(data, "the window holds no sample with a value", widest=True)
    return data, samples


def select_map_channels(
    data: xr.Dataset,
    channels: list[str] | None,
    types: list[str] | None,
    level_of: np.ndarray | None = None,
    rows: np.ndarray | None = None,
) -> tuple[xr.Dataset, list[str]]:
    """Return the data on its good channels, and a list of warnings that names any bad ones.

    `level_of` and `rows` say which observations are tested, as in `marked_bad`. A scalp map needs
    two or more good channels of one type, so anything else is refused.
    """
    data = tested_part(data, channels, types, None)[0]
    table, bad = channels_of(data), marked_bad(data, level_of, rows)
    if len(set(table.types)) > 1 or (~bad).sum() < 2:
        raise ErpflowError(
            f"a map needs two or more good channels of one type; there are {(~bad).sum()}, "
            f"of type {listing(dict.fromkeys(table.types))}.",
            "Choose more `channels`, or one of the `types`.",
        )
    warnings = left_out_warnings(table.names[bad], "the maps")
    return data.isel({CHANNEL: ~bad}) if warnings else data, warnings


def watched_channels(table: Channels, channels: list[str] | None) -> np.ndarray:
    """Return a mask (channel,) of the channels that rejection checks, by default the brain ones."""
    if not channels:
        return is_brain(table.types)
    return np.isin(np.arange(len(table)), pick_channels(table, channels))


def marked_bad(
    data: xr.Dataset, level_of: np.ndarray | None = None, rows: np.ndarray | None = None
) -> np.ndarray:
    """Return a mask (channel,) of the channels that are bad in a subject who is tested.

    `level_of` (observation,) is -1 for the observations outside the test; by default there are
    none. For a test within subjects, `rows` (subject, level) lists the observations of the subjects
    who have every level. A subject is not tested if one of these is rejected or, without `rows`, if
    all of their observations are. Lazy rejections are computed only if the subjects' marks differ.
    """
    if "bad" not in data:
        return np.zeros(data.sizes[CHANNEL], bool)
    bad = data["bad"].transpose(OBSERVATION, CHANNEL).values.astype(bool)
    if rows is not None:
        members, owner = rows.ravel(), np.repeat(np.arange(len(rows)), rows.shape[1])
    else:
        members = np.arange(len(bad)) if level_of is None else np.flatnonzero(level_of >= 0)
        subjects = label_values(data, "subject") if "subject" in data.coords else np.zeros(len(bad))
        owner = pd.factorize(subjects[members])[0]
    marks = np.zeros((owner.max(initial=0) + 1, bad.shape[1]), bool)
    np.logical_or.at(marks, owner, bad[members])
    if (marks != marks[0]).any():
        n_kept = np.bincount(owner, kept_now(data)[members])
        marks = marks[n_kept > 0 if rows is None else n_kept == rows.shape[1]]
    return np.asarray(marks.any(axis=0))


def kept_now(data: xr.Dataset) -> np.ndarray:
    """Compute the mask (observation,) of what is not rejected, even if the data is lazy.

    If it is lazy, the rehearsal of a recipe stops here, because a result that rested on a guess
    would be kept.
    """
    if isinstance(keep := kept(data), np.ndarray):
        return keep
    return np.asarray(compute(keep, what="Rejecting")[0])


def has_reference(channels: Channels) -> bool:
    """Return whether all channels are voltages against a common reference.

    MEG and current densities are not.
    """
    return bool(np.isin(channels.types, ("eeg", "ecog", "seeg", "dbs")).all())

"""Join the data of several recordings, and align their channels by name."""

import warnings
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.dataset import (
    CHANNEL,
    MEASURED_TIME,
    OBSERVATION,
    TIME,
    add_remarks,
    is_brain,
    label_array,
    label_names,
)
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.quantities import milliseconds
from erpflow.io.coefficients import (
    check_condition_levels,
    check_same_cells,
    match_coefficients,
    with_common_names,
)
from erpflow.io.continuous import Continuous, Data


def merge(parts: Sequence[Data], names: Sequence[str]) -> Data:
    """Join parts that are all continuous, all single trials or all averages, and return the whole.

    Their histories, notes and warnings are combined. Error messages refer to the parts by `names`.
    """
    if len(parts) == 1:
        return parts[0]
    kinds = [_kind(part) for part in parts]
    for kind, name in zip(kinds, names, strict=True):
        if kind != kinds[0]:
            raise ErpflowError(
                f"{names[0]} holds {kinds[0]} but {name} holds {kind}.",
                "Narrow the pattern to files of one kind.",
            )
    attrs = add_remarks(
        parts[0].attrs,
        **{
            k: [s for part in parts for s in part.attrs.get(k, ())]
            for k in ("notes", "warnings", "channel_log")
        },
    )
    for key in (
        "removed_by",
        "distorted",
        "skewed_at_chance",
        "class_imbalance",
        "doubts",
        "stored_ica",
        "ica_components",
        "filters",
        "condition_levels",
    ):
        if entries := [entry for part in parts for entry in part.attrs.get(key, ())]:
            attrs = add_remarks(attrs, **{key: entries})
    histories = zip_longest(*(part.attrs.get("history", ()) for part in parts), fillvalue="")
    attrs["history"] = [
        " In other recordings: ".join(dict.fromkeys(filter(None, v))) for v in histories
    ]
    continuous = [part for part in parts if isinstance(part, Continuous)]
    if continuous:
        return Continuous(tuple(r for part in continuous for r in part.recordings), attrs)
    return merge_epochs([p for p in parts if isinstance(p, xr.Dataset)], names, attrs)


def _kind(part: Data) -> str:
    if isinstance(part, Continuous):
        return "a continuous recording"
    return "averages" if "n_trials" in part else "single trials"


def merge_epochs(
    parts: Sequence[xr.Dataset], names: Sequence[str], attrs: dict[str, Any]
) -> xr.Dataset:
    """Concatenate epochs along their observations, and return a Dataset with these `attrs`.

    The parts must have the same times and the same brain channels. Other channels are kept only if
    every part has them. Channel positions are averaged over the parts.
    """
    first = parts[0]
    for part, name in zip(parts, names, strict=True):
        _check_times(first[TIME].values, names[0], part[TIME].values, name)
        _check_extra_axis(first, names[0], part, name)
    shared, partial = _shared_channels(parts, names)
    if partial:
        left_out = f"Channels that only some recordings have were left out: {listing(partial)}."
        attrs = add_remarks(attrs, notes=[left_out])
    parts = [p if p[CHANNEL].values.tolist() == shared else p.sel({CHANNEL: shared}) for p in parts]
    parts, attrs = _align_coefficients(parts, names, attrs)
    parts = _align_patterns(_align_measured_waves(_align_shares(parts)))
    coords: dict[Any, Any] = {
        name: variable
        for name, variable in parts[0].coords.variables.items()
        if OBSERVATION not in variable.dims
    }
    if "coefficient" in coords:
        for name in coords.keys() & {"trial_subject", "fit_subject"}:
            coords[name] = _concatenate_variable(parts, name)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all may be NaN
        for axis in set("xyz") & set(coords):
            coords[axis] = (CHANNEL, np.nanmean([part[axis].values for part in parts], axis=0))
    for name in dict.fromkeys(name for part in parts for name in label_names(part)):
        if all(name in part.coords for part in parts) or "n_trials" not in first:
            coords[name] = (OBSERVATION, _concatenate_label(parts, name))
    variables = dict.fromkeys(str(name) for part in parts for name in part.data_vars)
    return xr.Dataset(
        {name: _concatenate_variable(parts, name) for name in variables}, coords, attrs
    )


def _concatenate_label(parts: Sequence[xr.Dataset], name: str) -> np.ndarray:
    pieces = [
        part.variables[name].values
        if name in part.coords
        else np.full(part.sizes[OBSERVATION], None)
        for part in parts
    ]
    if len({piece.dtype for piece in pieces}) == 1 and all(name in p.coords for p in parts):
        return np.concatenate(pieces)
    return label_array(np.concatenate([piece.astype(object) for piece in pieces]))


def _concatenate_variable(parts: Sequence[xr.Dataset], name: str) -> xr.Variable:
    """A variable that some parts lack, such as the marks of bad channels, is filled with zeros.

    A table, whose first dimension ends in `_row`, takes the rows of the parts that have it.
    """
    template = next(part.variables[name] for part in parts if name in part)
    along = str(template.dims[0]) if template.dims else ""
    is_table = along.endswith("_row")
    if not is_table and along not in (OBSERVATION, "trial", "fit", "screened"):
        return template
    pieces = [
        part.variables[name].data
        if name in part
        else np.zeros((part.sizes[OBSERVATION], *template.shape[1:]), template.dtype)
        for part in parts
        if name in part or not is_table
    ]
    lazy = any(isinstance(piece, da.Array) for piece in pieces)
    return xr.Variable(template.dims, (da if lazy else np).concatenate(pieces), template.attrs)


def _align_shares(parts: Sequence[xr.Dataset]) -> Sequence[xr.Dataset]:
    """Give the shares of sessions, runs and conditions the same columns in all the averages."""
    shares = [{n: v for n, v in p.variables.items() if "pooled_part" in v.dims} for p in parts]
    columns = [name for own in shares for v in own.values() for name in v.attrs["parts"]]
    if not (columns := list(dict.fromkeys(columns))):
        return parts

    def widened(variable: xr.Variable) -> xr.Variable:
        places = np.array(variable.attrs["parts"])[:, None] == np.array(columns)
        return xr.Variable(variable.dims, variable.data @ places.astype(float), {"parts": columns})

    return [
        part.drop_vars(list(own)).assign({name: widened(v) for name, v in own.items()})
        for part, own in zip(parts, shares, strict=True)
    ]


def _align_measured_waves(parts: Sequence[xr.Dataset]) -> Sequence[xr.Dataset]:
    """Measures of different epochs can be joined, but the waveforms behind them cannot."""
    axes: list[Any] = [
        part[MEASURED_TIME].values if MEASURED_TIME in part.dims else [] for part in parts
    ]
    if all(len(a) == len(axes[0]) and np.allclose(a, axes[0], rtol=0, atol=1e-6) for a in axes):
        return parts
    names = ["measured_wave", "measured_value", MEASURED_TIME]
    return [part.drop_vars(names, errors="ignore") for part in parts]


def _align_patterns(parts: Sequence[xr.Dataset]) -> Sequence[xr.Dataset]:
    """Keep the patterns behind derived signals at the channels that all parts have, in one order."""
    if not all("pattern_channel" in part.dims for part in parts):
        return parts
    own = [part.indexes["pattern_channel"] for part in parts]
    shared = [name for name in own[0] if all(name in names for names in own)]
    return [part.sel(pattern_channel=shared) for part in parts]


def _owners(parts: Sequence[xr.Dataset], names: Sequence[str]) -> list[str]:
    """Return the name of each part, with its subject unless the name says that already."""
    whose = [f"subject {listing(dict.fromkeys(part['subject'].values))}" for part in parts]
    return [
        name if f"{name},".startswith(f"{who},") else f"{who} ({name})"
        for who, name in zip(whose, names, strict=True)
    ]


def _align_coefficients(
    parts: Sequence[xr.Dataset], names: Sequence[str], attrs: dict[str, Any]
) -> tuple[Sequence[xr.Dataset], dict[str, Any]]:
    """Each subject's model was built from the levels in its own trials, so the terms can differ."""
    models = [part.attrs for part in parts]
    if any("condition_levels" in model for model in models):
        check_condition_levels(models, _owners(parts, names))
    if not any("glm_terms" in model for model in models):
        return parts, attrs
    whose = [f"subject {listing(dict.fromkeys(part['subject'].values))}" for part in parts]
    check_same_cells(models, _owners(parts, names))
    renamed, joined, remarks = match_coefficients(models, whose)
    terms = joined["glm_terms"]
    parts = [
        part if list(own) == list(own.values()) == terms else with_common_names(part, own, terms)
        for part, own in zip(parts, renamed, strict=True)
    ]
    return parts, add_remarks(attrs | joined, **remarks)


def _check_times(first: np.ndarray, first_name: str, times: np.ndarray, name: str) -> None:
    step = np.ptp(first) / max(first.size - 1, 1)
    if times.shape == first.shape and np.abs(times - first).max() <= 0.01 * step + 1e-9:
        return

    def span(axis: np.ndarray) -> str:
        rate = (axis.size - 1) / (np.ptp(axis) or 1)
        return f"{milliseconds(axis[0], axis[-1])} at a sampling rate of {rate:.6g} Hz"

    raise ErpflowError(
        f"the epochs of {name} span {span(times)}, but those of {first_name} {span(first)}.",
        "Bring them to one rate with `resample` (before `epoch`, if they are continuous) and to "
        "one window with `select`, ahead of any step that combines recordings.",
    )


def _check_extra_axis(first: xr.Dataset, first_name: str, part: xr.Dataset, name: str) -> None:
    own, other = extra_axis(first), extra_axis(part)
    if own == other and (
        own is None
        or (
            first.sizes[own] == part.sizes[own]
            and np.allclose(first[own].values, part[own].values, rtol=1e-6, atol=1e-6)
        )
    ):
        return
    texts = [
        AXES[axis].extent(data[axis].values) if axis else "no such axis"
        for data, axis in ((part, other), (first, own))
    ]
    raise ErpflowError(
        f"{name} has {texts[0]}, but {first_name} has {texts[1]}, and their values differ.",
        "Bring the recordings to one rate with `resample` and to one window with `select`, ahead "
        "of the operator that adds this axis.",
    )


def _shared_channels(
    parts: Sequence[xr.Dataset], names: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return the channels that all parts have, and the auxiliary ones that only some have."""
    tables = [dict(zip(p[CHANNEL].values, p["channel_type"].values, strict=True)) for p in parts]
    type_of = {channel: kind for table in tables for channel, kind in table.items()}
    for part, table, name in zip(parts, tables, names, strict=True):
        brain = is_brain(type_of.values())
        absent = [c for c, needed in zip(type_of, brain, strict=True) if needed and c not in table]
        if absent:
            subjects = listing(dict.fromkeys(part["subject"].values)) if "subject" in part else ""
            raise ErpflowError(
                f"subject {subjects} ({name}) lacks the channels {listing(absent)}, which others "
                "have.",
                f"Leave them out for all, with `exclude: [{listing(absent, 300)}]` under `data`.",
            )
        if differing := [channel for channel, kind in table.items() if kind != type_of[channel]]:
            raise ErpflowError(
                f"{listing(differing)} have another type in {name} than in other recordings.",
                "Set their type with `channel_types` under `data`.",
            )
    partial = [channel for channel in type_of if any(channel not in t for t in tables)]
    return [channel for channel in tables[0] if channel not in partial], partial

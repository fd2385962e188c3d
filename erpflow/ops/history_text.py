"""Build the phrases that several operators put into their history and warnings."""

import json
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
import xarray as xr

from erpflow.core.axes import AXES, channel_names, extra_axis, folded_axis
from erpflow.core.dataset import CHANNEL, OBSERVATION, TIME, label_values
from erpflow.core.errors import counted, in_words, listing
from erpflow.core.holds import channels_hold, is_measure, is_spectral
from erpflow.core.quantities import milliseconds
from erpflow.methods.relabel import Draws
from erpflow.ops.spectral import at_edges, quantity

ALL_SUBJECTS = "all subjects"
"""This stands in for the subject's name in a model that is fitted to all subjects together."""

_FEW_CHANNELS = 3
_ON_SCORES = "on the decoding scores"

SIDES = {"both": "two-sided", "greater": "one-sided (greater)", "less": "one-sided (less)"}


def channels_text(data: xr.Dataset) -> str:
    """Return the number of channels in words, with their names if they are part of a montage."""
    return chosen_text(channel_names(data), json.loads(data.attrs.get("montage", "{}")))


def chosen_text(channels: Iterable[str], among: Iterable[str]) -> str:
    """Return the number of `channels` in words, and say which they are if `among` has others.

    The text lists either the chosen channels or the others, whichever are fewer.
    """
    names = [str(name) for name in channels]
    others = [name for name in among if name not in names]
    which = listing(names, 300) if len(names) <= len(others) else f"all but {listing(others, 300)}"
    count = counted(len(names), "channel")
    return f"{count} ({which})" if others else count


def sites_text(data: xr.Dataset) -> str:
    """Return where a measure is taken, such as "at Pz". A few channels are simply named."""
    if channels_hold(data) == "decoding":
        return _ON_SCORES
    sites = data["measure_site" if "measure_site" in data.coords else CHANNEL].values
    names = [str(name) for name in dict.fromkeys(sites)]
    if len(names) == 1 and names[0].startswith("mean of "):
        return f"on the {names[0]}"
    if len(names) <= _FEW_CHANNELS:
        return f"at {in_words(names)}"
    return f"at {chosen_text(names, json.loads(data.attrs.get('montage', '{}')))}"


def lacking_text(
    factors: Sequence[str], cells: Sequence[Sequence[str]], lacks: Iterable[bool]
) -> str:
    """Name the cells that a subject lacks with the fewest factors, such as "session post".

    Each of the `cells` has one level per factor, and `lacks` marks the empty ones.
    """
    levels, empty = np.array(cells, dtype=object), np.array(list(lacks), bool)
    unnamed, texts = empty.copy(), []
    for size in range(1, len(factors) + 1):
        for some in map(list, combinations(range(len(factors)), size)):
            for cell in np.flatnonzero(unnamed):
                alike = (levels[:, some] == levels[cell, some]).all(axis=1)
                if unnamed[cell] and empty[alike].all():
                    texts.append(", ".join(f"{factors[k]} {levels[cell, k]}" for k in some))
                    unnamed &= ~alike
    return " and ".join(texts)


def extent_text(result: xr.Dataset) -> str:
    """Return a phrase that says which channels and samples a test covers."""
    times = result[TIME].values
    if is_measure(result):
        names = dict.fromkeys(result["measure_name"].values if "measure_name" in result else ())
        if not names:
            return f"in that measure {sites_text(result)}"
        listed = in_words([f"“{name}”" for name in names])
        return f"in the measure{'s' if len(names) > 1 else ''} {listed} {sites_text(result)}"
    parts = [f"{counted(times.size, 'sample')} ({milliseconds(*times[[0, -1]])})"]
    if axis := extra_axis(result) or folded_axis(result):
        parts = [AXES[axis].extent(result[axis].values), *(parts if times.size > 1 else [])]
    if channels_hold(result) == "decoding":
        return f"{_ON_SCORES} at {in_words(parts)}"
    if result.attrs.get("rests_on_gfp"):
        return f"on the GFP at {in_words(parts)}"
    where = f"at {in_words([channels_text(result), *parts])}"
    if at_edges(result).values.any():
        where = f"{where.removesuffix(')')}, except where a wavelet reached past the epoch)"
    return f"in the {quantity(result)} {where}" if is_spectral(result) else where


def bad_channel_warnings(data: xr.Dataset, bad: np.ndarray) -> list[str]:
    """Return a warning that the channels in the mask `bad` were not tested, or an empty list."""
    names = channel_names(data, bad)
    text = f"{listing(names)}: marked bad in {_whose_marks(data, bad)}, so not tested. "
    text += f"`interpolate` repairs {'it' if len(names) == 1 else 'them'}."
    if axis := folded_axis(data):
        text += f" Put it before the operator that adds the {AXES[axis].plural}."
    elif is_spectral(data):
        text += " Put it before the operator that adds the frequencies."
    elif data.attrs.get("lateralised"):
        text += " Put it before `lateralise`."
    elif is_measure(data):
        text += " Put it before `measure`."
    if bad.all():
        text += " Or leave those subjects out with `select`. As it is, nothing was tested."
    return [text] if bad.any() else []


def _whose_marks(data: xr.Dataset, bad: np.ndarray) -> str:
    """Name the subjects in whom some channel of the mask `bad` is marked bad."""
    if not bad.any() or "bad" not in data or "subject" not in data["bad"].coords:
        return "some recording"
    marked = data["bad"].transpose(OBSERVATION, CHANNEL).values[:, bad].any(axis=1)
    names = dict.fromkeys(label_values(data, "subject")[marked])
    return f"subject{'s' * (len(names) > 1)} {listing(names)}" if names else "some recording"


def left_out_warnings(names: np.ndarray, of: str) -> list[str]:
    """Return a warning that these bad channels were left out of `of`, or an empty list."""
    return [f"Left out of {of}, being marked bad: {listing(names)}."] if names.size else []


def units_text(sampling_unit: str) -> str:
    """Return what a test generalises over, in words: subjects, or one subject's trials."""
    return "subjects" if sampling_unit == "subject" else "one subject's trials"


def draws_text(draws: Draws) -> str:
    """Return the words that stand before "relabellings" in a sentence, such as "all 4,096"."""
    if draws.enumerated:
        return f"all {draws.size:,}"
    return f"{draws.size - 1:,} random (seed {draws.seed})"

"""Phrases that several operators put into their history and warnings."""

import json
from collections.abc import Iterable

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import counted, listing
from erpflow.core.holds import is_measure
from erpflow.core.quantities import milliseconds
from erpflow.methods.relabel import Draws

ALL_SUBJECTS = "all subjects"
"""The owner of a model that is fitted to everyone together."""

SIDES = {"both": "two-sided", "greater": "one-sided (greater)", "less": "one-sided (less)"}


def channels_text(data: xr.Dataset) -> str:
    return chosen_text(data[CHANNEL].values, json.loads(data.attrs.get("montage", "{}")))


def chosen_text(channels: Iterable[str], among: Iterable[str]) -> str:
    """Their number and, if they were chosen, the shorter of the lists of those in and those out."""
    names = [str(name) for name in channels]
    others = [name for name in among if name not in names]
    which = listing(names, 300) if len(names) <= len(others) else f"all but {listing(others, 300)}"
    return counted(len(names), "channel") + f" ({which})" * bool(others)


def extent_text(result: xr.Dataset) -> str:
    times = result[TIME].values
    if is_measure(result):
        return f"in that measure at {channels_text(result)}"
    where = (
        "on the GFP at" if result.attrs.get("rests_on_gfp") else f"at {channels_text(result)} and"
    )
    return f"{where} {counted(times.size, 'sample')} ({milliseconds(*times[[0, -1]])})"


def bad_channel_warnings(data: xr.Dataset, bad: np.ndarray) -> list[str]:
    names = listing(data[CHANNEL].values[bad])
    return [
        f"{names}: marked bad in some recording, so not tested. `interpolate` mends them."
    ] * bool(bad.any())


def left_out_warnings(names: np.ndarray, of: str) -> list[str]:
    """On the channels, if any, that are dropped for being marked bad."""
    return [f"Left out of {of}, being marked bad: {listing(names)}."] if names.size else []


def units_text(sampling_unit: str) -> str:
    """What a test generalises over."""
    return "subjects" if sampling_unit == "subject" else "one subject's trials"


def draws_text(draws: Draws) -> str:
    """How many relabellings, to stand before that word."""
    if draws.enumerated:
        return f"all {draws.size:,}"
    return f"{draws.size - 1:,} random (seed {draws.seed})"

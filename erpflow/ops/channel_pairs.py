"""Pair each channel over the left hemisphere with its mirror over the right."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, WithJsonSchema

from erpflow.core.dataset import is_brain
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.names import electrode, find_channels
from erpflow.core.options import Accepts, as_list
from erpflow.io.channels.montages import STANDARD, builtin_positions, is_standard
from erpflow.io.channels.resolve import Channels

_FORMS = "Write the left channel first, as in `pairs: [PO7/PO8, C3/C4]` or `pairs: [[PO7, PO8]]`."
_LATERAL = re.compile(r"([a-z]+)(\d+)(h?)")


def _parse_pairs(given: Any) -> list[list[str]]:
    items = list(given.items() if isinstance(given, Mapping) else as_list(given))
    if len(items) == 2 and all(isinstance(item, str) and "/" not in item for item in items):
        items = [items]
    pairs = [item.split("/") if isinstance(item, str) else as_list(item) for item in items]
    for place, pair in enumerate(pairs):
        if len(pair) != 2:
            raise ErpflowError(f"expected two channels, found {items[place]!r}.", _FORMS, (place,))
    if not pairs:
        raise ErpflowError("there is no pair.", _FORMS)
    return [[str(name).strip() for name in pair] for pair in pairs]


Pairs = Annotated[
    Any,
    PlainValidator(_parse_pairs),
    WithJsonSchema({"kind": "pairs of channels", "type": ["string", "array", "object"]}),
    Accepts("str | Collection[Any] | Mapping[Any, Any]"),
]


def mirror_name(name: str) -> tuple[str, bool] | None:
    """Return a lateral 10-05 electrode's mirror in lower case, and whether `name` is the left one."""
    if not is_standard(name) or not (parts := _LATERAL.fullmatch(electrode(name))):
        return None
    is_left = int(parts[2]) % 2 == 1
    return f"{parts[1]}{int(parts[2]) + (1 if is_left else -1)}{parts[3]}", is_left


def midline_channels(channels: Channels) -> list[int]:
    """Return the indices of the brain channels whose 10-05 names put them on the midline."""
    on_midline = [is_standard(name) and electrode(name).endswith("z") for name in channels.names]
    return np.flatnonzero(is_brain(channels.types) & on_midline).tolist()


def pairs_by_name(channels: Channels) -> list[tuple[int, int]]:
    """Return the indices (left, right) of all lateral brain channels. Each must have a mirror."""
    lateral = np.setdiff1d(np.flatnonzero(is_brain(channels.types)), midline_channels(channels))
    place_of = {electrode(channels.names[i]): int(i) for i in lateral}
    mirrors = {int(i): mirror_name(channels.names[i]) for i in lateral}
    if unknown := [channels.names[i] for i, mirror in mirrors.items() if mirror is None]:
        raise ErpflowError(
            f"the mirror of {listing(unknown)} is unknown, because only 10-20 names are paired "
            "automatically.",
            "List the `pairs`, as in `pairs: [E65/E90]`, or leave such channels out with `select`.",
        )
    known = {i: mirror for i, mirror in mirrors.items() if mirror}
    if single := {
        channels.names[i]: name for i, (name, _) in known.items() if name not in place_of
    }:
        spelled = {name.casefold(): name for name in builtin_positions(STANDARD)}
        lacking = listing(f"{name} lacks {spelled.get(m, m)}" for name, m in single.items())
        raise ErpflowError(
            f"a channel has no mirror over the other hemisphere: {lacking}.",
            f"Put `select: {{exclude: [{listing(single, 300)}]}}` before `lateralise`, or list the "
            "`pairs` that you need.",
        )
    if not known:
        raise ErpflowError(
            "there is no pair of a left and a right channel.",
            "Keep both, such as PO7 and PO8, when you select channels.",
        )
    return [(i, place_of[name]) for i, (name, is_left) in known.items() if is_left]


def listed_pairs(channels: Channels, pairs: list[list[str]]) -> list[tuple[int, int]]:
    """Return the indices (left, right) of the pairs that the option `pairs` names."""
    found = []
    for place, pair in enumerate(pairs):
        try:
            left, right = (find_channels([name], list(channels.names))[0] for name in pair)
        except ErpflowError as error:
            problem = f"the pair {'/'.join(pair)} is not complete: {error.problem}"
            remedy = f"Correct the name, or remove the pair. {error.remedy}"
            raise ErpflowError(problem, remedy, ("pairs", place)) from None
        if problem := _fault(channels, left, right):
            raise ErpflowError(
                f"in the pair {'/'.join(pair)}, {problem}.", _FORMS, ("pairs", place)
            )
        found.append((left, right))
    return list(dict.fromkeys(found))


def _fault(channels: Channels, left: int, right: int) -> str:
    if left == right:
        return "both channels are the same"
    if channels.units[left] != channels.units[right]:
        return "the channels have different units"
    if channels.placed[[left, right]].all():
        is_swapped = channels.positions[left, 0] > channels.positions[right, 0]
    else:
        mirror = mirror_name(channels.names[left])
        is_swapped = mirror == (electrode(channels.names[right]), False)
    return "the right channel comes first" if is_swapped else ""

"""Read the `neighbours` option, which says which channels count as adjacent."""

import json
from typing import Annotated, Any, TypeVar, cast

import numpy as np
import xarray as xr
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from erpflow.core import sensors
from erpflow.core.axes import AXES, extra_axis, real_channels
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.names import find_channels
from erpflow.core.options import Accepts, as_list
from erpflow.core.quantities import Quantity, parse_quantity
from erpflow.io.channels.resolve import channels_of
from erpflow.io.continuous import Data, first_channels

Rule = str | Quantity | dict[str, list[str]]
_Data = TypeVar("_Data", bound=Data)


def _parse_rule(given: Any) -> Rule:
    if isinstance(given, dict):
        return {str(name): [str(n) for n in as_list(near)] for name, near in given.items()}
    if isinstance(given, str) and given in ("triangulation", "none"):
        return given
    try:
        distance = parse_quantity(given, "distance")
    except ErpflowError as error:
        error.remedy += " Or give `triangulation`, `none`, or each channel's neighbours."
        raise
    if not 0 < distance.value < 0.5:
        raise ErpflowError(
            f"{given} is not a plausible distance on a head.", "Write it like '5.4 cm'."
        )
    return distance


Neighbours = Annotated[
    Any,
    PlainValidator(_parse_rule),
    PlainSerializer(lambda rule: str(rule) if isinstance(rule, Quantity) else rule),
    WithJsonSchema({"kind": "rule, distance or mapping", "type": ["string", "object"]}),
    Accepts("str | Mapping[Any, Any]"),
]


def remember_montage(data: _Data) -> _Data:
    """Return the data with all channels' types and positions in its attribute `montage`.

    Call this before channels are dropped. An attribute that is already there is kept.
    """
    if "montage" in data.attrs:
        return data
    channels = first_channels(real_channels(data) if isinstance(data, xr.Dataset) else data)
    table = zip(channels.names, channels.types, channels.positions.tolist(), strict=True)
    montage = json.dumps({str(n): [t, *p] for n, t, p in table})
    return cast(_Data, data.assign_attrs({"montage": montage}))


def describe_neighbours(rule: Rule, linked: np.ndarray, test: xr.Dataset | None = None) -> str:
    """Return sentences for the history that say how the neighbours in `linked` were chosen.

    If the `test` has one more axis, they also say that its adjacent values were neighbours.
    """
    is_alone = rule == "none" or len(linked) == 1
    if test is not None and (name := extra_axis(test)) and test.sizes[name] > 1:
        axis = AXES[name]
        if is_alone:
            samples = "samples and " if test.sizes["time"] > 1 else ""
            return f"Clusters were formed over adjacent {samples}{axis.plural}."
        return f"{describe_neighbours(rule, linked)} Adjacent {axis.plural} were neighbours too."
    if is_alone:
        return "Clusters were formed over time alone."
    if isinstance(rule, Quantity):
        how = f"Channels within {100 * rule.value:g} cm were neighbours"
    else:
        how = f"Neighbours were {'found by triangulation' if isinstance(rule, str) else 'listed'}"
    return f"{how} ({linked.sum(axis=1).mean():.3g} per channel on average)."


def neighbour_matrix(data: xr.Dataset, rule: Rule) -> np.ndarray:
    """Return which channels are neighbours, as a boolean matrix of shape (channel, channel).

    Neighbours are found on the full montage, and matched to the data's channels by name. Channels
    of different types are never neighbours, unless the rule lists them as such.
    """
    channels = channels_of(data)
    if rule == "none" or len(channels) == 1:
        return np.zeros((len(channels), len(channels)), bool)
    montage = json.loads(data.attrs.get("montage", "{}"))
    for name, kind, place in zip(channels.names, channels.types, channels.positions, strict=True):
        montage[str(name)] = [kind, *place]
    names = list(montage)
    present = [names.index(str(name)) for name in channels.names]
    linked = np.zeros((len(names), len(names)), bool)
    if isinstance(rule, dict):
        for name, near in rule.items():
            with errors_at_option("neighbours", name):
                linked[find_channels([name], names)[0], find_channels(near, names)] = True
        return ((linked | linked.T) & ~np.eye(len(names), dtype=bool))[np.ix_(present, present)]

    _check_positions(channels.names, channels.positions)
    types = np.array([entry[0] for entry in montage.values()])
    places = np.array([entry[1:] for entry in montage.values()], dtype=float)
    for kind in set(channels.types):
        of_this_type = np.flatnonzero((types == kind) & np.isfinite(places).all(axis=1))
        linked[np.ix_(of_this_type, of_this_type)] = (
            sensors.within_distance(places[of_this_type], rule.value)
            if isinstance(rule, Quantity)
            else sensors.delaunay_neighbours(places[of_this_type])
        )
    return linked[np.ix_(present, present)]


def _check_positions(names: np.ndarray, positions: np.ndarray) -> None:
    if (unknown := ~np.isfinite(positions).all(axis=1)).any():
        raise ErpflowError(
            f"clusters need the channels' positions, and {listing(names[unknown])} have none.",
            "Name a `montage` under `data` (or give x, y and z along channel), leave these "
            "channels out, list the `neighbours`, or cluster over time with `neighbours: none`.",
            "neighbours",
        )
    if not (extent := np.ptp(positions, axis=0).max()) or extent > 0.5:
        raise ErpflowError(
            f"the channels' positions span {extent:.3g} m, which is not the size of a head.",
            "Give positions in metres, or name a `montage` under `data`.",
            "neighbours",
        )

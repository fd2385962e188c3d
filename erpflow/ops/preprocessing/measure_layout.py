"""Lay the values of one or several measures out as a signal of one sample."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL, DIMS, OBSERVATION, TIME
from erpflow.core.holds import channels_hold, is_spectral
from erpflow.methods.measures import Measure
from erpflow.methods.reliability import STATISTICS
from erpflow.ops.preprocessing.measure_history import describe_measure
from erpflow.ops.spectral import quantity


@dataclass(frozen=True, eq=False)
class Part:
    """This is one measure, with the waveforms that it is taken from."""

    name: str
    """This is empty if the step has a single measure without a name."""
    rule: Measure
    """This takes the measure."""
    data: xr.Dataset
    """This has only the channels or regions, and the samples, that the rule reads."""
    where: str
    """This phrase says where the measure is taken."""
    epoch: xr.Dataset
    """This has the same channels or regions as `data`, over the whole epoch."""
    over: str = ""
    """This phrase, which starts with a comma, names the range of any extra axis."""

    @property
    def quantity(self) -> str:
        """Return the words for the values of the signal, as in "mean amplitude"."""
        if is_spectral(self.data):
            return quantity(self.data)
        return "AUC less 0.5" if channels_hold(self.data) == "decoding" else "amplitude"

    @property
    def is_timed(self) -> bool:
        """Return whether the measure has a window, as that of a spectrum has not."""
        return channels_hold(self.data) != "spectrum"

    @property
    def text(self) -> str:
        """Return the measure in words, with the range of any extra axis."""
        described = describe_measure(self.rule, self.is_timed)
        return described.replace("amplitude", self.quantity, 1) + self.over

    @property
    def units(self) -> list[str]:
        """Return the unit of the measure at each channel."""
        units = list(self.data["unit"].values)
        if "latency" in self.rule.kind:
            return ["s"] * len(units)
        return [f"{unit}·s" for unit in units] if "area" in self.rule.kind else units


def as_signal(
    rows: xr.Dataset, parts: list[Part], found: Any, bad: np.ndarray, label: str | None
) -> xr.Dataset:
    """Return the observations `rows` with the measures as their signal.

    `found` (observation, channel, output) and `bad` (observation, channel) hold the channels of
    all parts in turn. With a `label`, the channels become its values instead.
    """
    times = np.concatenate([part.rule.times for part in parts])
    axis = TIME, [np.mean([times.min(), times.max()])], rows[TIME].attrs
    result, has_bad = rows.drop_dims(TIME), "bad" in rows
    if label:
        n, sites = len(bad), parts[0].data[CHANNEL].values
        order = np.arange(bad.shape[1]).reshape(len(parts), -1).T.ravel()
        found = found[:, order].reshape(n, sites.size, len(parts), -1)
        found = found.reshape(n * sites.size, len(parts), -1)
        bad = bad[:, order].reshape(n * sites.size, -1)
        result = result.isel({OBSERVATION: np.repeat(np.arange(n), sites.size)})
        result = result.assign_coords({label: (OBSERVATION, np.tile(sites.astype(object), n))})
        result = result.assign_attrs(site_label=label)
    if label or parts[0].name:
        result = result.drop_dims(CHANNEL).assign_coords(_channel_coords(parts, label))
        result = result.assign(bad=(DIMS[:2], bad)) if has_bad else result
    else:
        result = result.assign_coords(unit=(CHANNEL, np.array(parts[0].units, dtype=object)))
    variables = {
        "signal": (DIMS, found[:, :, :1]),
        "value": (DIMS[:2], found[:, :, 0]),
        "sme": (DIMS[:2], found[:, :, 1]),
    }
    if any(part.rule.seeks_peak for part in parts):
        variables["at_edge"] = DIMS[:2], found[:, :, 2] > 0
    if any(part.rule.local for part in parts):
        variables["no_peak"] = DIMS[:2], found[:, :, 3] > 0
    if parts[0].name:
        flagged = {
            "at_edge": [part.name for part in parts if part.rule.seeks_peak],
            "no_peak": [part.name for part in parts if part.rule.seeks_peak and part.rule.local],
        }
        result = result.assign_attrs(flagged_measures=json.dumps(flagged))
    texts = {part.name: part.text for part in parts}
    result = result.assign(variables).assign_coords({TIME: axis})
    result = result.assign_attrs(measure="; ".join(texts.values()))
    return result.assign_attrs(measures=json.dumps(texts)) if parts[0].name else result


def _channel_coords(parts: list[Part], label: str | None) -> dict[str, Any]:
    columns = [
        (part.name, f"each {label}" if label else str(site), kind, unit)
        for part in parts
        for site, kind, unit in list(
            zip(
                part.data[CHANNEL].values, part.data["channel_type"].values, part.units, strict=True
            )
        )[: 1 if label else None]
    ]
    names, sites, types, units = np.array(columns, dtype=object).T
    coords = {CHANNEL: sites, "channel_type": types, "unit": units}
    if parts[0].name:
        coords |= {CHANNEL: names + " at " + sites, "measure_name": names, "measure_site": sites}
    return {name: (CHANNEL, values) for name, values in coords.items()}


def reliability_variables(parts: list[Part], levels: list[str], found: Any) -> dict[str, Any]:
    """Return the variables along `reliability_entry`, from an array (level, channel, statistic)."""
    rows = [
        (
            level,
            part.name or (part.text if is_spectral(part.data) else describe_measure(part.rule)),
            str(site),
        )
        for level in levels
        for part in parts
        for site in part.data[CHANNEL].values
    ]
    columns = dict(zip(("level", "measure", "site"), np.array(rows, dtype=object).T, strict=True))
    columns |= {name: found[:, :, i].reshape(-1) for i, name in enumerate(STATISTICS)}
    return {
        name if name == "reliability" else f"reliability_{name}": ("reliability_entry", values)
        for name, values in columns.items()
    }

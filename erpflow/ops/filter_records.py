"""Record which filters `filter` applied, so that their frequency response can be drawn later.

`attrs["filters"]` is a list of JSON texts, one per use of `filter` and sampling rate. It is stored
and merged like other remarks, and making it reads no sample.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from erpflow.ops.filter_designs import Settings, design_filters

FILTERS = "filters"


class AppliedFilter(NamedTuple):
    """This describes one use of `filter` on signals of one sampling rate."""

    place: int
    """This counts the earlier uses of `filter` on the same data."""
    rate: float
    """This is the sampling rate in Hz."""
    settings: Settings
    """These are the options."""

    def gain(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the factor on the amplitude at frequencies in Hz, of shape (frequency,)."""
        stages = design_filters(self.settings, self.rate).stages
        return np.prod([stage.gain(frequencies / self.rate) for stage in stages], axis=0)


def filter_records(
    attrs: Mapping[str, Any], settings: Settings, rates: Iterable[float]
) -> list[str]:
    """Return the records of one more use of `filter` on data that has these attributes."""
    place = max((each.place + 1 for each in applied_filters(attrs)), default=0)
    return [json.dumps({"place": place, "rate": float(rate)} | asdict(settings)) for rate in rates]


def applied_filters(attrs: Mapping[str, Any]) -> list[AppliedFilter]:
    """Return the filters that data with these attributes has been through, in their order."""
    found = []
    for record in map(json.loads, attrs.get(FILTERS, ())):
        edges = tuple((name, frequency) for name, frequency in record["edges"])
        notch, transition = tuple(record["notch"]), tuple(record["transition"])
        settings = Settings(edges, notch, record["order"], transition)
        found.append(AppliedFilter(record["place"], record["rate"], settings))
    return sorted(found, key=lambda each: (each.place, each.rate))

"""Read and set `attrs["holds"]`, which says what the values of a signal are.

The result of a test keeps the value that its signal had.

| `holds`    | Channels                                          | Time                   |
|------------|---------------------------------------------------|------------------------|
| `waveform` | Sensors                                           | Samples                |
| `gfp`      | One, the global field power                       | Samples                |
| `map`      | One, which stands for the whole map in a test     | Samples                |
| `score`    | One, a classifier's score                         | One, without a meaning |
| `decoding` | One, a classifier's held-out AUC less 0.5         | Samples                |
| `power`    | Sensors, with the axis `frequency`                | Samples                |
| `itc`      | Sensors, with the axis `frequency`                | Samples                |
| `spectrum` | Sensors, with the axis `frequency`                | One, without a meaning |
| `measure`  | As in the signal that `attrs["measure_of"]` names | One, the window's middle |

Several measures lie side by side along `channel`, where `measure_name` and `measure_site` tell them
apart. Regions or electrodes that were made a label lie along `observation`, and
`attrs["site_label"]` names that label.
"""

from typing import Literal

import numpy as np
import xarray as xr

Holds = Literal[
    "waveform", "measure", "gfp", "map", "score", "decoding", "power", "itc", "spectrum"
]

SPECTRAL = ("power", "itc", "spectrum")
"""These are wavelet power, inter-trial coherence and a power spectrum."""

DERIVED_TYPES = ("gfp", "score", "decoding")
"""A single channel that stands for all the sensors has one of these types."""


def holds(data: xr.Dataset) -> Holds:
    """Return what a signal, or the signal behind a test, holds."""
    if "holds" in data.attrs:
        return data.attrs["holds"]
    return "measure" if "measure" in data.attrs else _guess_channels(data)


def channels_hold(data: xr.Dataset) -> Holds:
    """Return what the channels hold. For a measure, that is what it was taken from."""
    if holds(data) != "measure":
        return holds(data)
    return data.attrs.get("measure_of") or _guess_channels(data)


def is_spectral(data: xr.Dataset) -> bool:
    """Return whether the data holds power or coherence, also if it was measured or tested since."""
    return channels_hold(data) in SPECTRAL


def now_holding(data: xr.Dataset, what: Holds) -> xr.Dataset:
    """Return the data, marked as holding `what`.

    The GFP or the map of a measure is still marked as a measure.
    """
    if what == "measure":
        return data.assign_attrs(holds=what, measure_of=channels_hold(data))
    if holds(data) == "measure":
        return data.assign_attrs(holds="measure", measure_of=what)
    return data.assign_attrs(holds=what)


def is_measure(result: xr.Dataset) -> bool:
    """Return whether the data holds or tests one number per waveform, so time has no meaning."""
    return holds(result) == "measure"


def site_label(data: xr.Dataset) -> str | None:
    """Return the label, `region` or `electrode`, for whose values a measure repeats observations."""
    name = data.attrs.get("site_label")
    return name if name in data.coords and data[name].dims == ("observation",) else None


def with_site_name(data: xr.Dataset, site: str) -> xr.Dataset:
    """Return a measure of regions or electrodes whose channel says which of them it stands for."""
    sites = np.full(data.sizes["channel"], site, dtype=object)
    if "measure_name" not in data.coords:
        return data.assign_coords(channel=sites)
    names = data["measure_name"].values.astype(object) + " at " + sites
    return data.assign_coords(channel=names, measure_site=("channel", sites))


def is_repeat(data: xr.Dataset, cells: np.ndarray, prefer: np.ndarray | None = None) -> np.ndarray:
    """Return a mask of the observations whose trials their cell already has at another site.

    `cells` numbers the cells in which trials are counted. One region or electrode counts per cell,
    and it is taken from the mask `prefer` if possible. All have the shape (observation,).
    """
    if (name := site_label(data)) is None:
        return np.zeros(len(cells), bool)
    order = np.arange(len(cells)) if prefer is None else np.argsort(~prefer, kind="stable")
    distinct, first = np.unique(cells[order], return_index=True)
    sites = data[name].values
    return np.asarray(sites != sites[order[first]][np.searchsorted(distinct, cells)])


def _guess_channels(data: xr.Dataset) -> Holds:
    """Guess what the channels hold, as hand-made data and results of format 1 may not say."""
    if "dissimilarity" in data:
        return "map"
    if data.sizes.get("channel") != 1:
        return "waveform"
    if "rests_on_gfp" in data.attrs:
        return "gfp"
    is_score = data["channel"].values[0] == "score" and data.sizes.get("time") == 1
    return "score" if is_score else "waveform"

"""Say where a point or a cluster lies, also along one more axis such as training time.

The functions take one family of a test that `core.axes.fold` has folded, so a *row* is a channel at
one value of that axis. Without such an axis, a row is a channel.
"""

import numpy as np
import xarray as xr

from erpflow.core.axes import AXES, SITE, extra_axis, folded_axis
from erpflow.core.errors import counted
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.report.number_format import span, time
from erpflow.report.spectral_wording import has_times
from erpflow.report.whole_maps import of_whole_maps


def axis_plural(result: xr.Dataset) -> str:
    """Return the word for the values of the extra axis, or "" without one. Folding is not needed."""
    name = extra_axis(result) or folded_axis(result)
    return AXES[name].plural if name else ""


def row_words(test: xr.Dataset, row: int) -> list[str]:
    """Return the name of a row's channel if it is a sensor, and its value on the extra axis."""
    words = [] if of_whole_maps(test) else [_channels(test)[row]]
    if name := folded_axis(test):
        words.append(f"{AXES[name].noun} {AXES[name].text(test[name].values[row])}")
    return words


def time_word(test: xr.Dataset) -> str:
    """Return "test time " if a time must be told from a training time, and otherwise ""."""
    name = folded_axis(test)
    return "test time " if name and AXES[name].unit == "s" else ""


def during(test: xr.Dataset, start: float, end: float) -> str:
    """Return words such as " from 100 to 200 ms", or "" if the times have no meaning."""
    return f" {span(start, end)}" if has_times(test) else ""


def point_words(test: xr.Dataset, row: int, sample: int) -> str:
    """Return the place of one point, such as "Pz, frequency 10 Hz, 300 ms"."""
    when = f"{time_word(test)}{time(milliseconds(test['time'])[sample])} ms"
    return ", ".join([*row_words(test, row), *([when] if has_times(test) else [])])


def on_channels(test: xr.Dataset, rows: np.ndarray) -> str:
    """Return words such as " on 3 channels" for a mask of rows, or "" if there are no sensors."""
    n = len(set(np.array(_channels(test))[rows]))
    return "" if of_whole_maps(test) else f" on {counted(n, 'channel')}"


def along_axis(test: xr.Dataset, rows: np.ndarray) -> str:
    """Return words such as ", at frequencies from 8 to 12 Hz" for a mask of rows, or else ""."""
    if not (name := folded_axis(test)) or not rows.any():
        return ""
    axis, values = AXES[name], test[name].values[rows]
    low, high = values.min(), values.max()
    noun = f"the {axis.noun}" if low == high else f"{axis.plural} from"
    return f", at {noun} {axis.text(low, high)}"


def has_axis_gaps(test: xr.Dataset, rows: np.ndarray) -> bool:
    """Return whether a mask of rows skips some value of the extra axis between its ends."""
    if not (name := folded_axis(test)):
        return False
    places = np.unique(test[name].values, return_inverse=True)[1]
    return bool((np.diff(np.unique(places[rows])) > 1).any())


def cluster_extent(test: xr.Dataset, method: str, cluster: int) -> str:
    """Return the words that follow a cluster's times: its channels and its range on the axis."""
    numbers = test["cluster_label"]
    numbers = numbers.sel({"method": method}) if "method" in numbers.dims else numbers
    rows = np.asarray((plane(numbers) == cluster).any(axis=1))
    return on_channels(test, rows) + along_axis(test, rows)


def _channels(test: xr.Dataset) -> list[str]:
    return labels(test, SITE) or labels(test, "channel")

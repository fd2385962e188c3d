"""Record the stretches of the epoch that an operator distorts, and warn of their later use.

`attrs["distorted"]` is a list of JSON texts, so that it is stored and merged like other remarks.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import TIME, add_remarks
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.quantities import milliseconds
from erpflow.io.channels.derived import DERIVED
from erpflow.io.continuous import first_channels

_CHANGE_ELECTRODES = ("interpolate", "ica", "remove_eye_artifacts", "csd")
_NOT_FOR_DECODING = (
    *("baseline", "detrend", "dft_filter", "reject", "reject_pca", "reference"),
    *("gfp", "tanova", "tcwt", "rft", "microstates"),
)
_LEAST_SHARE = 0.1  # A window is affected if more than this share of its samples is distorted.


def mark_distorted(
    data: xr.Dataset, window: tuple[float, float], cause: str, remedy: str
) -> xr.Dataset:
    """Return the data with a record that its values in `window` (in seconds) are distorted.

    `cause` is a clause such as "`dft_filter` faded the signal out", and `remedy` is a sentence.
    """
    record = json.dumps({"window": list(map(float, window)), "cause": cause, "remedy": remedy})
    return data.assign_attrs(add_remarks(data.attrs, distorted=[record]))


def distortion_warnings(data: Any, operator: str, options: Mapping[str, Any]) -> list[str]:
    """Return a warning for each distorted stretch that lies in the `window` of an operator.

    A `window` of None is the whole epoch. An operator without that option gets no warning, and
    neither does `select`, which computes nothing from the values. An operator that comes too late
    for derived or lateralised channels gets a warning too.
    """
    return _window_warnings(data, operator, options) + _order_warnings(data, operator)


def check_keeps_chance(data: xr.Dataset, operator: str, options: Mapping[str, Any]) -> None:
    """Refuse to treat decoding scores as voltages, or to move their zero, which stands for chance."""
    is_highpass = operator == "filter" and options.get("highpass")
    if data.attrs.get("holds") == "decoding" and (is_highpass or operator in _NOT_FOR_DECODING):
        what = "a high-pass filter" if is_highpass else operator
        raise ErpflowError(
            f"{what} is for the waveforms of channels, but the data holds decoding scores, whose "
            "zero stands for chance.",
            f"Apply `{operator}` to the trials, before `decode` or in a step of its own.",
        )


def _order_warnings(data: Any, operator: str) -> list[str]:
    """Warn if an operator changes the electrodes after other channels were made from them."""
    if operator not in _CHANGE_ELECTRODES:
        return []
    if data.attrs.get("lateralised"):
        return [f"`{operator}` treats pairs of channels as electrodes. Put it before `lateralise`."]
    if "derived" not in data.attrs:
        return []
    channels = first_channels(data)
    text = (
        f"`{operator}` does not change {listing(channels.names[channels.types == DERIVED])}, which "
        f"`derive` made before it. Put `derive` after `{operator}`, unless that is meant."
    )
    return [text] if DERIVED in channels.types else []


def _window_warnings(data: Any, operator: str, options: Mapping[str, Any]) -> list[str]:
    records = [json.loads(record) for record in data.attrs.get("distorted", ())]
    if not records or "window" not in options or operator == "select":
        return []
    if not isinstance(data, xr.Dataset) or data.sizes.get(TIME, 0) < 2:
        return []  # A measure has no time course, and was warned of when it was taken.
    times = data[TIME].values
    used = times[_within(times, options["window"])]
    return [
        f"`{operator}` uses {milliseconds(used[0], used[-1])}, but {record['cause']} at "
        f"{milliseconds(*record['window'])}. Amplitudes there are too small, and peaks are "
        f"shifted. {record['remedy']}"
        for record in records
        if _within(used, record["window"]).sum() > _LEAST_SHARE * used.size
    ]


def _within(times: np.ndarray, window: Any) -> np.ndarray:
    """Return a mask of the times in a window, either end of which may be None."""
    start, stop = window or (None, None)
    after = times >= (-np.inf if start is None else start - 1e-9)
    return after & (times <= (np.inf if stop is None else stop + 1e-9))

"""Mark the trials whose amplitude shows an artefact."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from erpflow.core.dataset import (
    TIME,
    mark_rejected,
    reason_code,
    rejection_codes,
    window_slice,
)
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.options import Amplitude, Label, OneOrMore, Window
from erpflow.core.quantities import Quantity, milliseconds
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.ops.picks import watched_channels
from erpflow.ops.registry import add_history, operator


@operator(scope="recording", sees_labels=False)
def reject(
    data: xr.Dataset,
    *,
    peak_to_peak: OneOrMore[Amplitude] | None = None,
    flat: OneOrMore[Amplitude] | None = None,
    channels: OneOrMore[Label] | None = None,
    window: Window | None = None,
) -> xr.Dataset:
    """Mark trials as `rejected` if any channel has too large or small a range, or missing values.

    No trial is removed, but later operators leave the marked trials out. A limit applies to the
    channels that have its unit, so MEG takes a list: `[4000 fT, 4000 fT/cm]`.

    Options:
        peak_to_peak: The largest range (maximum minus minimum) that a channel may have in a trial.
        flat: The smallest range (maximum minus minimum) that a channel may have in a trial.
        channels: The channels to check. By default, the brain channels. Channels marked bad are
            not checked.
        window: The times to check. By default, the whole epoch.

    Returns:
        The same `signal(observation, channel, time)`, with the marks in `rejected(observation)`
        and a code for the reason in `rejected_for(observation)`.

    Example:
        >>> ops.reject(trials, peak_to_peak="100 uV", flat="1 uV")
    """
    if not peak_to_peak and not flat:
        raise ErpflowError("reject has no limit.", "Give one, such as `peak_to_peak: 100 uV`.")
    table = channels_of(data)
    watched = watched_channels(table, channels)
    highest = _limits_per_channel(table, watched, peak_to_peak, np.inf, "peak_to_peak")
    lowest = _limits_per_channel(table, watched, flat, -np.inf, "flat")
    if (lowest >= highest).any():
        raise ErpflowError(
            "flat is not below peak_to_peak, so no trial passes.", "Lower it.", "flat"
        )
    signal = lazy_signal(data)[:, :, window_slice(data[TIME].values, window)]
    ranges = signal.map_blocks(partial(np.ptp, axis=2), drop_axis=2, meta=np.empty((0, 0)))
    checked = watched & ~data["bad"].values if "bad" in data else watched
    codes = rejection_codes(data)
    for reason, failing in (
        ("missing values", ~da.isfinite(ranges)),
        ("peak-to-peak", ranges > highest),
        ("flat", ranges < lowest),
    ):
        codes = da.where((codes == 0) & (failing & checked).any(axis=1), reason_code(reason), codes)
    rules = [
        peak_to_peak and f"above {listing(peak_to_peak)}",
        flat and f"below {listing(flat)}",
    ]
    return add_history(
        mark_rejected(data, codes),
        f"Rejected trials with a peak-to-peak range {' or '.join(str(r) for r in rules if r)} on "
        + (listing(channels, 300) if channels else "any brain channel")
        + (f" from {milliseconds(*window)}." if window else "."),
    )


def _limits_per_channel(
    channels: Channels,
    watched: np.ndarray,
    given: list[Quantity] | None,
    default: float,
    option: str,
) -> np.ndarray:
    limits = np.full(len(channels), default)
    for limit in given or ():
        with_this_unit = watched & (channels.units == limit.unit)
        if not with_this_unit.any():
            raise ErpflowError(
                f"no channel is measured in {limit.unit}.",
                f"Give a limit in {listing(dict.fromkeys(channels.units[watched]))}.",
                option,
            )
        if limit.value <= 0 or np.isfinite(limits[with_this_unit]).any():
            raise ErpflowError(
                f"{limit} cannot be used as a limit.", "Give one positive limit per unit.", option
            )
        limits[with_this_unit] = limit.value
    return limits

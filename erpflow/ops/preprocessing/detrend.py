"""Remove the mean or the linear drift of epochs and of continuous recordings."""

from functools import partial
from typing import Literal

from erpflow.core.dataset import TIME
from erpflow.core.errors import ErpflowError
from erpflow.io.continuous import Continuous, Data
from erpflow.io.far_streams import Detrended
from erpflow.methods.trends import detrend_epochs
from erpflow.ops.chunks.blocks import lazy_signal, with_signal
from erpflow.ops.preprocessing.filter import standard_error_notes
from erpflow.ops.registry import add_history, operator


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False)
def detrend(data: Data, *, kind: Literal["linear", "constant"] = "linear") -> Data:
    """Subtract from each channel its linear drift or its mean (the DC offset).

    The trend is fitted to each whole epoch, or to each stretch between the gaps of a continuous
    recording. Missing samples are left out of the fit, and stay missing. In an epoch, a slow
    component such as the P3 tilts the line too. Put `baseline` after `detrend`, which moves it.

    Options:
        kind: `linear` subtracts the least-squares line, and `constant` subtracts the mean.

    Returns:
        The detrended continuous recordings, or the detrended `signal(observation, channel, time)`.

    Example:
        >>> ops.detrend(trials)
        >>> ops.detrend(recordings, kind="constant")
    """
    linear, notes = kind == "linear", standard_error_notes(data, "detrend")
    if isinstance(data, Continuous):
        step = partial(Detrended, linear=linear)
        data = data.map(lambda recording: recording.through(step, f"detrend {kind}"))
        piece = "each unbroken stretch of the recording"
    else:
        if data.sizes[TIME] < (least := 3 if linear else 2):
            raise ErpflowError(
                f"the data has fewer than {least} samples, so detrending would leave only zeros.",
                "Put `detrend` before `measure`, and before samples are selected.",
            )
        signal = lazy_signal(data)
        signal = signal.map_blocks(partial(detrend_epochs, linear=linear), meta=signal._meta)
        data, piece = (
            with_signal(data, signal),
            "each average" if "n_trials" in data else "each epoch",
        )
    trend = "least-squares line" if linear else "mean"
    text = f"Detrended {piece} by subtracting each channel's {trend}."
    return add_history(data, text, notes=notes)

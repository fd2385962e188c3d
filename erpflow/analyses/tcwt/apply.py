"""Apply a stored t-CWT discriminant to other trials (Bostanov 2015, eq. 60)."""

import dask.array as da
import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL, DIMS, OBSERVATION, TIME
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.quantities import milliseconds
from erpflow.io.channels.resolve import channels_of
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.ops.inference.design_from_labels import subjects_of
from erpflow.ops.stored_model import ModelSource, fitted_model, model_channels, places_in_model
from erpflow.plugins import add_history, now_holding


def apply_model(data: xr.Dataset, source: ModelSource, ignored: list[str]) -> xr.Dataset:
    """Score each trial with a fitted model, and return the scores as a signal of one point.

    If there is one model per subject, each is applied to its own subject. A single model is applied
    to all subjects. `ignored` names the given options that have no effect, for a warning.
    """
    sentence = f"Scored each trial with the t-CWT discriminant of {source.name}."
    stand_in = add_history(_as_signal(data, da.zeros(data.sizes[OBSERVATION])), sentence)
    model = fitted_model(source, "discriminant", "tcwt", stand_in)
    with errors_at_option("model"):
        signal = lazy_signal(data)[:, :, _model_samples(data, model)]
    signal = signal[:, model_channels(channels_of(data), model)]
    subjects = subjects_of(data)
    warnings = []
    if ignored:
        warnings.append(f"With `model`, these options have no effect: {listing(ignored)}.")
    if known := sorted(set(subjects) & set(model["score_subject"].values)):
        warnings.append(
            f"Subject {listing(known)} also trained the model. Unless these are other trials, their "
            "scores are biased, and a test of the model's classes finds effects in noise."
        )
    model_of, intercepts = places_in_model(model, subjects), model["intercept"].values.reshape(-1)
    weights = model["discriminant"].values.reshape(intercepts.size, *signal.shape[1:])
    weights = da.from_array(weights, (1, -1, -1))
    rows_per_model = [np.flatnonzero(model_of == k) for k in range(len(weights))]
    parts = [
        (signal[rows] * weights[k]).sum(axis=(1, 2))
        for k, rows in enumerate(rows_per_model)
        if rows.size
    ]
    scores = (
        da.concatenate(parts)[np.argsort(np.concatenate(rows_per_model))] + intercepts[model_of]
    )
    return add_history(_as_signal(data, scores), sentence, warnings=warnings)


def _model_samples(data: xr.Dataset, model: xr.Dataset) -> slice:
    """Return the samples of the data that match the model's times, or raise an error."""
    times, wanted = data[TIME].values, model[TIME].values
    first = int(np.abs(times - wanted[0]).argmin())
    matched = times[first : first + wanted.size]
    if matched.size != wanted.size or np.abs(matched - wanted).max() > 0.01 * (
        wanted[1] - wanted[0]
    ):
        raise ErpflowError(
            f"the model has other times than the data: {wanted.size} samples from "
            f"{milliseconds(wanted[0], wanted[-1])}, against {times.size} from "
            f"{milliseconds(times[0], times[-1])}.",
            "`resample` to the model's rate, and cut epochs that cover its window.",
        )
    return slice(first, first + wanted.size)


def _as_signal(data: xr.Dataset, scores: da.Array) -> xr.Dataset:
    """Return the scores as a signal of one channel and one time, which any test can take."""
    coords = {
        CHANNEL: ["score"],
        TIME: [0.0],
        "channel_type": (CHANNEL, ["score"]),
        "unit": (CHANNEL, ["a.u."]),
    }
    result = data.drop_dims([CHANNEL, TIME]).assign(
        score=(OBSERVATION, scores), signal=(DIMS, scores[:, None, None])
    )
    return now_holding(result.assign_coords(coords), "score").assign_attrs(score_name="t-CWT score")

"""Applying a stored t-CWT discriminant to other trials (Bostanov 2015, eq. 60)."""

import dask.array as da
import numpy as np
import xarray as xr

from erpflow.core.computing import checks_passed
from erpflow.core.dataset import CHANNEL, DIMS, OBSERVATION, TIME
from erpflow.core.errors import ErpflowError, concerning, listing
from erpflow.core.names import find_channels
from erpflow.core.quantities import milliseconds
from erpflow.ops.blocks import lazy_signal
from erpflow.ops.layout import subjects_of
from erpflow.ops.models import ModelSource
from erpflow.ops.registry import told


def apply_model(data: xr.Dataset, source: ModelSource) -> xr.Dataset:
    """A model of each subject is applied to that subject; a single model to everyone."""
    sentence = f"Scored each trial with the t-CWT discriminant of {source.name}."
    if source.result is None:
        checks_passed(told(_as_signal(data, da.zeros(data.sizes[OBSERVATION])), sentence))
        raise ErpflowError(
            f"there is no step {source.name!r} outside a recipe.", "Pass the result.", "model"
        )
    model = source.result
    if "discriminant" not in model:
        raise ErpflowError(
            f"{source.name} is no t-CWT model.", "Name a step that ends in `tcwt`.", "model"
        )
    with concerning("model"):
        signal = lazy_signal(data)[:, :, _samples(data, model)][:, _channels(data, model)]
    subjects = subjects_of(data)
    if "subject" not in model.dims:
        model, subjects = (
            model[["discriminant", "intercept"]].expand_dims(subject=[""]),
            np.full(subjects.size, ""),
        )
    which = model.indexes["subject"].get_indexer(subjects)
    if (which < 0).any():
        raise ErpflowError(
            f"the model has no discriminant for subject {listing(dict.fromkeys(subjects[which < 0]))}.",
            "Fit it with `group: true` to apply it to other people.",
            "model",
        )
    weights = da.from_array(model["discriminant"].values, (1, -1, -1))
    owned = [np.flatnonzero(which == k) for k in range(len(weights))]
    parts = [
        (signal[rows] * weights[k]).sum(axis=(1, 2)) for k, rows in enumerate(owned) if rows.size
    ]
    scores = (
        da.concatenate(parts)[np.argsort(np.concatenate(owned))] + model["intercept"].values[which]
    )
    return told(_as_signal(data, scores), sentence)


def _channels(data: xr.Dataset, model: xr.Dataset) -> list[int]:
    try:
        picks = find_channels(list(model[CHANNEL].values), list(data[CHANNEL].values))
    except ErpflowError as error:
        raise ErpflowError(
            f"the model has other channels than the data: {error.problem}", "Fit it on shared ones."
        ) from None
    if (data["unit"].values[picks] != model["unit"].values).any():
        raise ErpflowError("the model has other units than the data.", "Check the channels' types.")
    if "bad" in data and (bad := data["bad"].values[:, picks].any(axis=0)).any():
        problem = f"the model needs {listing(model[CHANNEL].values[bad])}, marked bad here."
        raise ErpflowError(problem, "`interpolate` first.")
    return picks


def _samples(data: xr.Dataset, model: xr.Dataset) -> slice:
    times, wanted = data[TIME].values, model[TIME].values
    first = int(np.abs(times - wanted[0]).argmin())
    own = times[first : first + wanted.size]
    if own.size != wanted.size or np.abs(own - wanted).max() > 0.01 * (wanted[1] - wanted[0]):
        raise ErpflowError(
            f"the model has other times than the data: {wanted.size} samples from "
            f"{milliseconds(wanted[0], wanted[-1])}, against {times.size} from "
            f"{milliseconds(times[0], times[-1])}.",
            "`resample` to the model's rate, and cut epochs that cover its window.",
        )
    return slice(first, first + wanted.size)


def _as_signal(data: xr.Dataset, scores: da.Array) -> xr.Dataset:
    """One channel called `score` at one time, which is taken for EEG so that tests cover it."""
    coords = {
        CHANNEL: ["score"],
        TIME: [0.0],
        "channel_type": (CHANNEL, ["eeg"]),
        "unit": (CHANNEL, ["a.u."]),
    }
    result = data.drop_dims([CHANNEL, TIME]).assign(
        score=(OBSERVATION, scores), signal=(DIMS, scores[:, None, None])
    )
    return result.assign_coords(coords)

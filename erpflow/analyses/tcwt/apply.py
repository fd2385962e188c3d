"""Apply a stored t-CWT model to other trials (Bostanov 2015, eq. 60)."""

from collections.abc import Callable
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from erpflow.analyses.tcwt.maths import combined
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
    sentence = f"Scored each trial with the t-CWT discriminant of {source.short_name}."
    stand_in = add_history(_as_signal(data, da.zeros(data.sizes[OBSERVATION])), sentence)
    model = fitted_model(source, "discriminant", "tcwt", stand_in)
    scores, warnings = model_scores(data, model), []
    if is_combined(model):
        sentence = f"Scored each trial with the combined classifier of {source.short_name}."
        if "n_trials" in data:
            raise ErpflowError(
                "a combined model reads the covariances of single trials, and averages have much "
                "smaller ones.",
                "Apply the model first, and `average` the scores afterwards.",
                "model",
            )
    if ignored:
        warnings.append(f"With `model`, these options have no effect: {listing(ignored)}.")
    if known := sorted(set(subjects_of(data)) & set(model["score_subject"].values)):
        warnings.append(
            f"Subject {listing(known)} also trained the model. Unless these are other trials, their "
            "scores are biased, and a test of the model's classes finds effects in noise."
        )
    result = add_history(_as_signal(data, scores), sentence, warnings=warnings)
    return result.assign_attrs(score_name="classifier score") if is_combined(model) else result


def is_combined(model: xr.Dataset) -> bool:
    """Return whether a model also reads covariances, so that its score is not linear."""
    return model.attrs.get("classifier") == "combined"


def model_scores(data: xr.Dataset, model: xr.Dataset) -> da.Array:
    """Return each observation's score, as a lazy array of shape (observation,)."""
    return _by_model(data, model, _combined_scores if is_combined(model) else _linear_scores)


def model_components(data: xr.Dataset, model: xr.Dataset) -> da.Array:
    """Return the values of a model's components, as a lazy array (observation, component)."""
    return _by_model(data, model, _components)


def _by_model(
    data: xr.Dataset, model: xr.Dataset, work: Callable[[da.Array, xr.Dataset], da.Array]
) -> da.Array:
    """Call `work` with each subject's signal and model, and join the results in the data's order."""
    with errors_at_option("model"):
        signal = lazy_signal(data)[:, :, _model_samples(data, model)]
    signal = signal[:, model_channels(channels_of(data), model)]
    model_of = places_in_model(model, subjects_of(data))
    if "subject" not in model.dims:
        return work(signal, model)
    rows = {k: np.flatnonzero(model_of == k) for k in np.unique(model_of)}
    parts = [work(signal[own], model.isel(subject=k)) for k, own in rows.items()]
    return da.concatenate(parts)[np.argsort(np.concatenate(list(rows.values())))]


def _linear_scores(signal: da.Array, model: xr.Dataset) -> da.Array:
    return (signal * model["discriminant"].values).sum(axis=(1, 2)) + float(model["intercept"])


def _combined_scores(signal: da.Array, model: xr.Dataset) -> da.Array:
    arrays = {name: model[name].transpose(*dims).values for name, dims in combined.STORED.items()}
    return _whole_epochs(signal).map_blocks(
        partial(combined.score_epochs, model=arrays), drop_axis=(1, 2), meta=np.empty(0)
    )


def _components(signal: da.Array, model: xr.Dataset) -> da.Array:
    weights = np.nan_to_num(model["component_weights"].values)
    signal = _whole_epochs(signal)
    return signal.map_blocks(
        partial(np.tensordot, b=weights, axes=((1, 2), (1, 2))),
        drop_axis=2,
        chunks=(signal.chunks[0], (len(weights),)),
        meta=np.empty((0, 0)),
    )


def _whole_epochs(signal: da.Array) -> da.Array:
    """Return the signal in chunks that hold whole epochs, and are no larger than before."""
    most = max(1, int(np.prod(signal.chunksize) // np.prod(signal.shape[1:])))
    return signal if signal.numblocks[1:] == (1, 1) else signal.rechunk((most, -1, -1))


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

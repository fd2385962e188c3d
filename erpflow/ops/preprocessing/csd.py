"""Turn the EEG into current source density."""

import json
from dataclasses import replace
from functools import partial
from typing import Annotated

import mne
import numpy as np
from dask.base import tokenize
from pydantic import Field

from erpflow.core.citations import Citation
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.options import Number, Positive
from erpflow.io.channels.resolve import CSD_UNIT, Channels, channels_of
from erpflow.io.continuous import Continuous, Data, Recording
from erpflow.io.convert import make_info
from erpflow.io.quiet import quietly
from erpflow.io.streams import Mapped
from erpflow.ops.channel_maps import check_not_lateralised, check_waveforms, with_channels
from erpflow.ops.chunks.blocks import lazy_signal, whole_trials
from erpflow.ops.registry import add_history, operator

PERRIN = Citation(
    "Perrin, F.; Pernier, J.; Bertrand, O.; Echallier, J. F.",
    1989,
    "Spherical splines for scalp potential and current density mapping",
    "Electroencephalography and Clinical Neurophysiology",
    "72",
    "184–187",
)
_LEAST_CHANNELS, _FEW_CHANNELS = 8, 19
_SQUARE_CM = 1e-4  # square metres


@operator(takes=("epochs", "continuous"), scope="recording", sees_labels=False, cites=[PERRIN])
def csd(
    data: Data,
    *,
    stiffness: Annotated[Number, Field(ge=2, le=10)] = 4,
    smoothing: Annotated[Number, Field(ge=0, lt=1)] = 1e-5,
    terms: Annotated[Positive, Field(le=1000)] = 50,
) -> Data:
    """Replace the EEG by its current source density (CSD, the surface Laplacian), in µV/cm².

    The result does not depend on the reference. It is that of MNE's spherical splines, on the
    sphere that fits the electrodes best; 1 µV/cm² is 10 mV/m² in MNE's figures. Every EEG channel
    needs a position, and bad channels must be interpolated or left out first.

    Options:
        stiffness: The order m of the splines. A higher order gives smoother maps.
        smoothing: The regularisation λ of the splines, which MNE calls `lambda2`.
        terms: The number of terms of the Legendre series.

    Returns:
        The continuous recordings, or `signal(observation, channel, time)`, in which the EEG
        channels have the type `csd` and the unit µV/cm². Other channels are not changed.

    Example:
        >>> ops.csd(trials)
    """
    check_waveforms(data, "csd")
    check_not_lateralised(data, "csd")
    fit = partial(_laplacian, stiffness=stiffness, smoothing=smoothing, terms=terms)
    if isinstance(data, Continuous):
        n = min(int((r.channels.types == "eeg").sum()) for r in data.recordings)
        data = data.map(lambda recording: _transform_recording(recording, fit(recording.channels)))
    else:
        channels, signal = channels_of(data), whole_trials(lazy_signal(data))
        n = int((eeg := channels.types == "eeg").sum())
        transform = partial(_transform, eeg=eeg, matrix=fit(channels))
        marks = {"bad": data["bad"].variable} if "bad" in data else {}
        signal = signal.map_blocks(transform, meta=signal._meta)
        data = with_channels(data, _as_density(channels), signal).assign(marks)
    if montage := json.loads(data.attrs.get("montage", "{}")):
        montage = {name: ["csd" if k == "eeg" else k, *xyz] for name, (k, *xyz) in montage.items()}
        data = data.assign_attrs({"montage": json.dumps(montage)})
    few = f"The current source density rests on only {n} electrodes, so it is a rough estimate."
    if sum(kind == "csd" for kind, *_ in montage.values()) > n:
        few += " The recording has more, so put `csd` before the step that removes them."
    return add_history(
        data,
        f"Transformed the EEG to current source density in {CSD_UNIT}, by spherical splines of "
        f"order {stiffness:g} with a regularisation of {smoothing:g} and {terms} Legendre terms.",
        warnings=[few] if n < _FEW_CHANNELS else [],
    )


def _laplacian(channels: Channels, stiffness: float, smoothing: float, terms: int) -> np.ndarray:
    """Return the matrix (EEG channel, EEG channel) that maps µV to µV/cm²."""
    eeg = channels.take(channels.types == "eeg")
    _check_electrodes(eeg, "csd" in channels.types)
    with quietly():
        identity = mne.io.RawArray(np.eye(len(eeg)), make_info(eeg, 1.0))
        try:
            density = mne.preprocessing.compute_current_source_density(
                identity, lambda2=smoothing, stiffness=stiffness, n_legendre_terms=terms
            )
        except (ValueError, RuntimeError) as error:
            raise ErpflowError(
                f"no spherical splines fit these electrodes ({error}).",
                "Check their positions, or name a `montage` under `data`.",
            ) from None
    return density.get_data() * _SQUARE_CM


def _check_electrodes(eeg: Channels, is_density: bool) -> None:
    if is_density and not len(eeg):
        raise ErpflowError("the data is current source density already.", "Use `csd` only once.")
    if len(eeg) < _LEAST_CHANNELS:
        raise ErpflowError(
            f"csd needs at least {_LEAST_CHANNELS} EEG channels, and there are {len(eeg)}.",
            "Put `csd` before selecting channels. It does not apply to MEG.",
        )
    if not eeg.placed.all():
        names = listing(eeg.names[~eeg.placed], 300)
        raise ErpflowError(
            f"csd needs the position of every EEG channel, and there is none for {names}.",
            f"Name a `montage` under `data`, or put `select: {{exclude: [{names}]}}` before `csd`.",
        )
    if eeg.bad.any():
        names = listing(eeg.names[eeg.bad], 300)
        raise ErpflowError(
            f"csd would spread the bad channels ({names}) over all the others.",
            f"Put `interpolate` before `csd`, or `select: {{exclude: [{names}]}}`.",
        )


def _as_density(channels: Channels) -> Channels:
    eeg = channels.types == "eeg"
    types, units = np.where(eeg, "csd", channels.types), np.where(eeg, CSD_UNIT, channels.units)
    return replace(channels, types=types, units=units)


def _transform(samples: np.ndarray, eeg: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    result = samples.copy()
    result[..., eeg, :] = matrix @ samples[..., eeg, :]
    return result


def _transform_recording(recording: Recording, matrix: np.ndarray) -> Recording:
    channels = recording.channels
    transform = partial(_transform, eeg=channels.types == "eeg", matrix=matrix)
    return recording.through(
        lambda stream: Mapped(stream, transform, len(channels)),
        f"csd {tokenize(matrix)}",
        channels=_as_density(channels),
    )

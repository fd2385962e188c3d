"""Label components with ICLabel (Pion-Tonachini et al. 2019), through mne-icalabel.

Its public function takes the maps to be the inverse of the weights, so it can neither re-reference
them nor leave out EOG channels. The three features are therefore made by its private functions.
"""

import importlib.util
import os
from types import SimpleNamespace

import mne
import numpy as np

from erpflow.analyses.ica.fitting import Decomposition
from erpflow.analyses.ica.groups import Group
from erpflow.analyses.ica.options import library_version
from erpflow.analyses.ica.sampling import Sample
from erpflow.analyses.ica.stored import has_zero_mean
from erpflow.core.dataset import is_brain
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.io.channels.resolve import Channels
from erpflow.io.quiet import quietly
from erpflow.plugins import remembered

_FEWEST_CHANNELS, _SPARSE, _FEWEST_IN_TRAINING = 8, 19, 32
_LEAST_RATE = 32
_FILTERED_OUT = 40  # dB below the power at 15–25 Hz
_AT_ONCE = 16  # components that go through the network together, which bounds its memory
_BY_NUMBER = "choose components by their numbers: run with `remove: []`, and see the report."


def is_installed() -> bool:
    """Return whether the packages of the extra `iclabel` are there, without importing them."""
    return all(map(importlib.util.find_spec, ("mne_icalabel", "onnxruntime")))


def _mapped(channels: Channels) -> np.ndarray:
    return np.asarray((channels.types == "eeg") & channels.placed)


def obstacle(group: Group, rows: np.ndarray, rate: float) -> ErpflowError | None:
    """Return the reason why ICLabel cannot label components of these channels, if there is one."""
    channels = group.channels.take(rows)
    if not is_installed():
        return ErpflowError(
            "choosing components by their class needs ICLabel, which is not installed.",
            f'Install it with `pip install ".[iclabel]"` in the folder of erpflow. Or {_BY_NUMBER}',
        )
    if others := sorted(set(channels.types[is_brain(channels.types)]) - {"eeg"}):
        return ErpflowError(
            f"ICLabel knows only scalp EEG, but {group.name} has {listing(others)} channels.",
            f"Instead, {_BY_NUMBER}",
        )
    if (n := int(_mapped(channels).sum())) < _FEWEST_CHANNELS:
        return ErpflowError(
            f"ICLabel needs scalp maps, but {group.name} has {counted(n, 'good EEG channel')} with "
            f"a position, which is fewer than {_FEWEST_CHANNELS}.",
            f"If positions are missing, give a `montage` under `data`. Otherwise {_BY_NUMBER}",
        )
    if rate < _LEAST_RATE:
        return ErpflowError(
            f"ICLabel needs spectra, but {group.name} is sampled at only {rate:g} Hz.",
            "Move `ica` before `resample`.",
        )
    return None


def probabilities(
    group: Group, found: Decomposition, sample: Sample, sources: np.ndarray
) -> np.ndarray:
    """Return the probability of each class, of shape (component, class).

    `sources` are the components' time courses in the sample, of shape (component, time). They do
    not depend on the reference, so only the maps are given the average reference of the training.
    """
    channels = group.channels.take(found.rows)
    mapped = _mapped(channels) & sample.present
    maps, positions = found.mixing[mapped], _centred(channels.positions[mapped])
    if not found.claims_average:
        maps = maps - maps.mean(axis=0)
    length = sample.epoch_length if sample.epoch_length >= sample.rate else 0

    def classify() -> dict[str, np.ndarray]:
        with quietly():
            return {"probability": _classify(maps, positions, sources, sample.rate, length)}

    inputs = ["iclabel", library_version("mne-icalabel"), maps, positions, sources, sample.rate]
    return remembered(f"the labels of {group.name}", [*inputs, length], classify)["probability"]


def _centred(positions: np.ndarray) -> np.ndarray:
    """Measure positions from the centre of the head's sphere, as EEGLAB does, not from the ears."""
    distance = np.linalg.norm(positions, axis=1)
    spread = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    if np.ptp(distance) < 0.001 * distance.mean() or spread[2] < 0.2 * spread[0]:
        return positions
    design = np.column_stack([2 * positions, np.ones(len(positions))])
    return positions - np.linalg.lstsq(design, distance**2)[0][:3]


def _classify(
    maps: np.ndarray, positions: np.ndarray, sources: np.ndarray, rate: float, epoch_length: int
) -> np.ndarray:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime
    from mne_icalabel.iclabel import features
    from mne_icalabel.iclabel.network import run_iclabel

    onnxruntime.disable_telemetry_events()
    names = [str(number) for number in range(len(maps))]
    cap = mne.io.RawArray(np.zeros((len(names), 1)), mne.create_info(names, rate, "eeg"))
    places = dict(zip(names, positions, strict=True))
    cap.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    # The features take only the times and the number of trials from `timing`.
    info = mne.create_info(1, round(rate))
    if epoch_length:
        timing = mne.EpochsArray(sources[0].reshape(-1, 1, epoch_length), info)
        autocorrelation = features._eeg_autocorr_fftw
    else:
        timing = mne.io.RawArray(sources[:1], info)
        is_long = sources.shape[1] > 5 * rate
        autocorrelation = features._eeg_autocorr_welch if is_long else features._eeg_autocorr
    results = []
    for first in range(0, len(sources), _AT_ONCE):
        some = sources[first : first + _AT_ONCE].astype(float)
        ica = SimpleNamespace(n_components_=len(some))
        if epoch_length:
            some = some.reshape(len(some), -1, epoch_length).swapaxes(1, 2)
        images = features._eeg_topoplot(cap, maps[:, first : first + _AT_ONCE], names)
        parts = images, features._eeg_rpsd(timing, ica, some), autocorrelation(timing, ica, some)
        results.append(run_iclabel(*(0.99 * part for part in parts), backend="onnx"))
    return np.vstack(results).astype(float)


def doubts(
    group: Group,
    found: Decomposition,
    sample: Sample,
    highpass: float,
    frequencies: np.ndarray,
    decibels: np.ndarray,
) -> tuple[list[str], list[str]]:
    """Return notes and warnings on how the data differs from what ICLabel was trained on.

    `decibels` are the components' spectra, of shape (component, frequency).
    """
    channels = group.channels.take(found.rows)
    notes, warnings, less = [], [], "so its probabilities are less sure"
    level = np.median(decibels, axis=0)
    usual = np.median(level[np.abs(frequencies - min(20, frequencies[-1] / 2)) <= 5])
    top = frequencies[level > usual - _FILTERED_OUT].max()
    if top < 90:
        notes.append(
            f"ICLabel was trained on 1–100 Hz, but this data ends near {round(top, -1):g} Hz, "
            f"{less}, above all for muscle and line noise. If the recording has higher "
            "frequencies, low-pass filter and resample after `ica`."
        )
    if highpass != 1:
        notes.append(f"ICLabel was trained with a 1 Hz high-pass, not {highpass:g} Hz, {less}.")
    if 0 < sample.epoch_length < sample.rate:
        warnings.append(
            f"ICLabel needs one second of unbroken signal, but the trials are shorter, {less}. "
            "Put `ica` before `epoch`, or check the components in the report."
        )
    if (n := _mapped(channels).sum()) < _FEWEST_IN_TRAINING:
        # The exact number differs between recordings, and would repeat the remark for each.
        fewer = f"fewer than {_SPARSE}" if n < _SPARSE else "fewer"
        (warnings if n < _SPARSE else notes).append(
            f"ICLabel was trained on caps of {_FEWEST_IN_TRAINING} or more channels, but has "
            f"{fewer} here, {less}. Check the components in the report."
        )
    if found.claims_average and has_zero_mean(found.mixing[_mapped(channels)]) is False:
        notes.append(
            f"The file of {group.name} claims an average reference, which its components do not "
            f"have. As in EEGLAB, ICLabel was given the maps as they are, {less}."
        )
    return notes, warnings

"""Remove blinks and eye movements, using MNE."""

from typing import Annotated, Literal

import mne
import numpy as np
from pydantic import Field

from erpflow.core.computing import checks_passed
from erpflow.core.dataset import is_brain
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing
from erpflow.core.names import find_channels
from erpflow.core.options import Label, OneOrMore, Positive, Probability, Seed
from erpflow.io.channels.resolve import channel_event
from erpflow.io.continuous import Data
from erpflow.io.quiet import quietly
from erpflow.methods import fir
from erpflow.ops.preprocessing.spatial_filters import (
    Fit,
    RecordingToFit,
    apply_fits,
    recordings_to_fit,
)
from erpflow.ops.registry import add_history, operator

_FRONTAL = ("Fp1", "Fp2", "Fpz")
_ICA_HIGHPASS = 1.0  # Drifts below this frequency (Hz) would use up the components.
_BLINK_BAND = 10.0  # Components and EOG are compared below this frequency (Hz), as in MNE.
_SAMPLES_PER_WEIGHT = 5  # With fewer samples per weight, a decomposition means nothing.


@operator(takes=("epochs", "continuous"), scope="recording", lazy=False, sees_labels=False)
def remove_eye_artifacts(
    data: Data,
    *,
    method: Literal["regression", "ica"] = "regression",
    eog: OneOrMore[Label] | None = None,
    components: Annotated[Positive, Field(ge=2)] = 20,
    correlation: Probability = 0.5,
    seed: Seed = 0,
) -> Data:
    """Remove what the eyes contribute to the brain channels, fitting each recording on its own.

    The fit uses no labels, and at most six million values spread evenly over the recording.
    Channels marked bad take no part. Re-reference before regression, but after ICA.

    Options:
        method: How to remove the artefacts. `regression` subtracts what the EOG channels predict.
            `ica` removes the independent components (FastICA) that correlate with them.
        eog: The channels that record the eyes. By default, those of type `eog`. If there are none,
            ICA uses Fp1, Fp2 and Fpz.
        components: The number of components that ICA fits. It fits fewer if the data's rank is
            lower.
        correlation: ICA removes a component whose absolute correlation with an EOG channel is
            above this value.
        seed: The random seed of ICA. In a recipe, the default is the recipe's `seed`.

    Returns:
        The cleaned continuous recordings, or the cleaned `signal(observation, channel, time)`.

    Example:
        >>> ops.remove_eye_artifacts(recordings, eog=["VEOG", "HEOG"])
        >>> ops.remove_eye_artifacts(recordings, method="ica", components=15)
    """
    recordings = recordings_to_fit(data)
    eyes = [_eye_channels(recording, eog, method) for recording in recordings]
    names = listing(
        dict.fromkeys(n for r, e in zip(recordings, eyes, strict=True) for n in r.channels.names[e])
    )
    sentence = f"Removed eye artefacts by regression on {names}."
    if method == "ica":
        sentence = (
            f"Removed eye artefacts by FastICA (up to {components} components, seed {seed}), dropping "
            f"those that correlate with {names} above {correlation:g}."
        )
    checks_passed(
        add_history(apply_fits(data, [Fit(np.eye(len(r.channels))) for r in recordings]), sentence)
    )
    fits = [
        _fit_ica(recording, eye, components, correlation, seed)
        if method == "ica"
        else _fit_regression(recording, eye)
        for recording, eye in zip(recordings, eyes, strict=True)
    ]
    return add_history(apply_fits(data, fits), sentence)


def _eye_channels(recording: RecordingToFit, named: list[str] | None, method: str) -> np.ndarray:
    channels = recording.channels
    with errors_at_option("eog"):
        eyes = np.isin(np.arange(len(channels)), find_channels(named or (), list(channels.names)))
    if not named:
        eyes = channels.types == "eog"
        if method == "ica" and not eyes.any():
            eyes = np.isin(channels.names, _FRONTAL)
    if not (eyes := eyes & ~channels.bad).any():
        raise ErpflowError(
            f"{recording.name} has no good EOG channel.",
            "Name the channels near the eyes with `eog`, or set their type with `channel_types` "
            "under `data`.",
        )
    if not (is_brain(channels.types) & ~channels.bad & ~eyes).any():
        raise ErpflowError(
            f"{recording.name} has no brain channel to clean.", "Select fewer channels."
        )
    return eyes


def _sample_for_fit(
    recording: RecordingToFit, eyes: np.ndarray
) -> tuple[list[np.ndarray], float, np.ndarray]:
    """Return pieces of the recording, their rate, and a mask of the channels to clean."""
    pieces, rate = recording.sample()
    varies = np.max([np.ptp(piece, axis=1) for piece in pieces], axis=0) > 0
    if not varies[eyes].all():
        names = listing(recording.channels.names[eyes & ~varies])
        problem = f"{names} of {recording.name} is flat or missing."
        raise ErpflowError(problem, "Name other channels with `eog`.")
    return pieces, rate, is_brain(recording.channels.types) & ~recording.channels.bad & varies


def _fit_regression(recording: RecordingToFit, eyes: np.ndarray) -> Fit:
    pieces, rate, brain = _sample_for_fit(recording, eyes)
    if len({piece.shape for piece in pieces}) == 1 and len(pieces) > 9:
        # Responses reach the EOG too, and would be regressed out with it (Gratton et al. 1983).
        pieces = list(np.array(pieces) - np.mean(pieces, axis=0))
    samples, cleaned = np.hstack(pieces), brain & ~eyes
    eye_correlations = np.corrcoef(samples[eyes]).reshape(eyes.sum(), -1)
    if np.linalg.matrix_rank(eye_correlations, 1e-10) < eyes.sum():
        problem = f"the EOG channels of {recording.name} are combinations of one another."
        raise ErpflowError(problem, "Name fewer with `eog`.")
    with quietly():
        # The type is `misc`: the unit does not matter, and MNE insists on a new reference for EEG.
        info = mne.create_info(int(cleaned.sum() + eyes.sum()), rate, "misc")
        raw = mne.io.RawArray(np.vstack([samples[cleaned], samples[eyes]]), info)
        rows = np.split(np.arange(info["nchan"]), [cleaned.sum()])
        weights = (
            mne.preprocessing.EOGRegression(rows[0], picks_artifact=rows[1], proj=False)
            .fit(raw)
            .coef_
        )
    matrix = np.eye(len(recording.channels))
    matrix[np.ix_(cleaned, eyes)] = -weights
    return _fit_with_log(
        recording,
        matrix,
        samples,
        cleaned,
        f"regression on {listing(recording.channels.names[eyes])}",
    )


def _fit_ica(
    recording: RecordingToFit, eyes: np.ndarray, components: int, correlation: float, seed: int
) -> Fit:
    pieces, rate, brain = _sample_for_fit(recording, eyes)
    with quietly():
        kernel = mne.filter.create_filter(None, rate, _ICA_HIGHPASS, None)
    # An epoch shorter than the filter has lost its drift with its mean.
    samples = np.hstack(
        [fir.filter_epochs(p, kernel) if p.shape[1] > kernel.size else p for p in pieces]
    )
    eigenvalues = np.linalg.eigvalsh(np.corrcoef(samples[brain]))
    n = min(components, int((eigenvalues > 1e-8 * eigenvalues[-1]).sum()))
    if n < 2 or samples.shape[1] < _SAMPLES_PER_WEIGHT * n**2:
        raise ErpflowError(
            f"{recording.name} has {samples.shape[1]:,} usable samples, too few for {n} "
            "components.",
            "Ask for fewer `components`, or use `method: regression`.",
        )
    with quietly() as caught:
        info = mne.create_info(int(brain.sum()), rate, list(recording.channels.types[brain]))
        raw = mne.io.RawArray(samples[brain], info)
        ica = mne.preprocessing.ICA(n, rng=seed % 2**32, max_iter=1000).fit(raw)
        sources = ica.get_sources(raw).get_data()
        slow = mne.filter.filter_data(
            np.vstack([sources, samples[eyes]]), rate, None, min(_BLINK_BAND, rate / 4)
        )
        eog_correlation = np.abs(np.corrcoef(slow)[:n, n:]).max(axis=1)
        ocular = np.flatnonzero(eog_correlation > correlation)
        # Cleaning the identity gives the matrix, and an extra column of zeros gives the offset.
        probe = mne.io.RawArray(np.eye(brain.sum(), brain.sum() + 1), info)
        response = ica.apply(probe, exclude=ocular.tolist()).get_data()
    matrix = np.eye(len(recording.channels))
    if ocular.size:
        matrix[np.ix_(brain, brain)] = response[:, :-1] - response[:, -1:]
    how = (
        f"{ocular.size} of {counted(n, 'independent component')} "
        f"(largest correlation {eog_correlation.max():.2f})"
    )
    fit = _fit_with_log(recording, matrix, samples, brain, how)
    if not ocular.size:
        fit.warnings.append(
            f"No component of {recording.name} follows the eyes, so none was removed. "
            "Try `eog` with a frontal channel, or a lower `correlation`."
        )
    if any("did not converge" in str(warning.message) for warning in caught):
        fit.notes.append(
            f"ICA did not converge for {recording.name}; the faint components seldom do."
        )
    return fit


def _fit_with_log(
    recording: RecordingToFit,
    matrix: np.ndarray,
    samples: np.ndarray,
    cleaned: np.ndarray,
    how: str,
) -> Fit:
    samples = np.nan_to_num(samples)
    removed = np.mean(1 - (matrix[cleaned] @ samples).var(axis=1) / samples[cleaned].var(axis=1))
    detail = f"{how}; {max(removed, 0):.0%} of the variance, on average over channels"
    return Fit(
        matrix,
        log=[channel_event("eye artefacts removed", "", detail, recording.subject, recording.name)],
    )

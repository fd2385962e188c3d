"""Removing blinks and eye movements, through MNE."""

from typing import Annotated, Literal

import mne
import numpy as np
from pydantic import Field

from erpflow.core.computing import checks_passed
from erpflow.core.dataset import is_brain
from erpflow.core.errors import ErpflowError, concerning, counted, listing
from erpflow.core.names import find_channels
from erpflow.core.options import Label, OneOrMore, Positive, Probability, Seed
from erpflow.io.channels import channel_event
from erpflow.io.continuous import Data
from erpflow.io.quiet import quietly
from erpflow.methods import fir
from erpflow.ops.preprocessing.spatial_filters import Fit, Unit, transformed, units_of
from erpflow.ops.registry import add_history, operator

_FRONTAL = ("Fp1", "Fp2", "Fpz")
_ICA_HIGHPASS = 1.0  # Hz; slow drifts would take up the components
_BLINK_BAND = 10.0  # Hz; components and EOG are compared below this, as in MNE
_SAMPLES_A_WEIGHT = 5  # the least for a decomposition to mean anything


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

    The fit sees no labels, and at most six million values spread evenly over the recording.
    Channels marked bad take no part. Re-reference before regression, and after ICA.

    Options:
        method: `regression` on the EOG channels; or `ica`, which removes the independent
            components (FastICA) that follow them.
        eog: The channels that record the eyes. By default those of type `eog` or, for ICA without
            any, Fp1, Fp2 and Fpz.
        components: For ICA, how many to fit; fewer if the data's rank is lower.
        correlation: For ICA, the correlation with an EOG channel at which a component is removed.
        seed: For ICA. In a recipe, its `seed` by default.
    """
    units = units_of(data)
    eyes = [_eye_channels(unit, eog, method) for unit in units]
    names = listing(
        dict.fromkeys(n for u, e in zip(units, eyes, strict=True) for n in u.channels.names[e])
    )
    sentence = f"Removed eye artefacts by regression on {names}."
    if method == "ica":
        sentence = (
            f"Removed eye artefacts by FastICA (up to {components} components, seed {seed}), dropping "
            f"those that correlate with {names} above {correlation:g}."
        )
    checks_passed(
        add_history(transformed(data, [Fit(np.eye(len(u.channels))) for u in units]), sentence)
    )
    fits = [
        _ica(unit, eye, components, correlation, seed)
        if method == "ica"
        else _regression(unit, eye)
        for unit, eye in zip(units, eyes, strict=True)
    ]
    return add_history(transformed(data, fits), sentence)


def _eye_channels(unit: Unit, named: list[str] | None, method: str) -> np.ndarray:
    channels = unit.channels
    with concerning("eog"):
        eyes = np.isin(np.arange(len(channels)), find_channels(named or (), list(channels.names)))
    if not named:
        eyes = channels.types == "eog"
        eyes = eyes if eyes.any() or method != "ica" else np.isin(channels.names, _FRONTAL)
    if not (eyes := eyes & ~channels.bad).any():
        raise ErpflowError(
            f"{unit.name} has no good EOG channel.",
            "Name the channels near the eyes with `eog`, or type them with `channel_types` under `data`.",
        )
    if not (is_brain(channels.types) & ~channels.bad & ~eyes).any():
        raise ErpflowError(f"{unit.name} has no brain channel to clean.", "Select fewer channels.")
    return eyes


def _sample(unit: Unit, eyes: np.ndarray) -> tuple[list[np.ndarray], float, np.ndarray]:
    """Pieces of the recording, their rate, and the brain channels that can be cleaned."""
    pieces, rate = unit.sample()
    varies = np.max([np.ptp(piece, axis=1) for piece in pieces], axis=0) > 0
    if not varies[eyes].all():
        problem = (
            f"{listing(unit.channels.names[eyes & ~varies])} of {unit.name} is flat or missing."
        )
        raise ErpflowError(problem, "Name other channels with `eog`.")
    return pieces, rate, is_brain(unit.channels.types) & ~unit.channels.bad & varies


def _regression(unit: Unit, eyes: np.ndarray) -> Fit:
    pieces, rate, brain = _sample(unit, eyes)
    if len({piece.shape for piece in pieces}) == 1 and len(pieces) > 9:
        # Responses reach the EOG too, and would be regressed out with it (Gratton et al. 1983).
        pieces = list(np.array(pieces) - np.mean(pieces, axis=0))
    samples, cleaned = np.hstack(pieces), brain & ~eyes
    if (
        np.linalg.matrix_rank(np.corrcoef(samples[eyes]).reshape(eyes.sum(), -1), 1e-10)
        < eyes.sum()
    ):
        problem = f"the EOG channels of {unit.name} are combinations of one another."
        raise ErpflowError(problem, "Name fewer with `eog`.")
    with quietly():
        # Typed `misc`, since the unit does not matter and MNE insists on a new reference for EEG.
        info = mne.create_info(int(cleaned.sum() + eyes.sum()), rate, "misc")
        raw = mne.io.RawArray(np.vstack([samples[cleaned], samples[eyes]]), info)
        rows = np.split(np.arange(info["nchan"]), [cleaned.sum()])
        weights = (
            mne.preprocessing.EOGRegression(rows[0], picks_artifact=rows[1], proj=False)
            .fit(raw)
            .coef_
        )
    matrix = np.eye(len(unit.channels))
    matrix[np.ix_(cleaned, eyes)] = -weights
    return _fitted(
        unit, matrix, samples, cleaned, f"regression on {listing(unit.channels.names[eyes])}"
    )


def _ica(unit: Unit, eyes: np.ndarray, components: int, correlation: float, seed: int) -> Fit:
    pieces, rate, brain = _sample(unit, eyes)
    with quietly():
        kernel = mne.filter.create_filter(None, rate, _ICA_HIGHPASS, None)
    # An epoch shorter than the filter has lost its drift with its mean.
    samples = np.hstack(
        [fir.filter_epochs(p, kernel) if p.shape[1] > kernel.size else p for p in pieces]
    )
    strengths = np.linalg.eigvalsh(np.corrcoef(samples[brain]))
    n = min(components, int((strengths > 1e-8 * strengths[-1]).sum()))
    if n < 2 or samples.shape[1] < _SAMPLES_A_WEIGHT * n**2:
        raise ErpflowError(
            f"{unit.name} has {samples.shape[1]:,} usable samples, too few for {n} components.",
            "Ask for fewer `components`, or use `method: regression`.",
        )
    with quietly() as heard:
        info = mne.create_info(int(brain.sum()), rate, list(unit.channels.types[brain]))
        raw = mne.io.RawArray(samples[brain], info)
        ica = mne.preprocessing.ICA(n, rng=seed % 2**32, max_iter=1000).fit(raw)
        sources = ica.get_sources(raw).get_data()
        slow = mne.filter.filter_data(
            np.vstack([sources, samples[eyes]]), rate, None, min(_BLINK_BAND, rate / 4)
        )
        likeness = np.abs(np.corrcoef(slow)[:n, n:]).max(axis=1)
        ocular = np.flatnonzero(likeness > correlation)
        probe = mne.io.RawArray(np.eye(brain.sum(), brain.sum() + 1), info)  # and a column of zeros
        response = ica.apply(probe, exclude=ocular.tolist()).get_data()
    matrix = np.eye(len(unit.channels))
    if ocular.size:
        matrix[np.ix_(brain, brain)] = response[:, :-1] - response[:, -1:]
    how = f"{ocular.size} of {counted(n, 'independent component')} (largest correlation {likeness.max():.2f})"
    fit = _fitted(unit, matrix, samples, brain, how)
    if not ocular.size:
        fit.warnings.append(
            f"No component of {unit.name} follows the eyes, so none was removed. "
            "Try `eog` with a frontal channel, or a lower `correlation`."
        )
    if any("did not converge" in str(warning.message) for warning in heard):
        fit.notes.append(f"ICA did not converge for {unit.name}; the faint components seldom do.")
    return fit


def _fitted(
    unit: Unit, matrix: np.ndarray, samples: np.ndarray, cleaned: np.ndarray, how: str
) -> Fit:
    samples = np.nan_to_num(samples)
    removed = np.mean(1 - (matrix[cleaned] @ samples).var(axis=1) / samples[cleaned].var(axis=1))
    detail = f"{how}; {max(removed, 0):.0%} of the variance, on average over channels"
    return Fit(
        matrix, log=[channel_event("eye artefacts removed", "", detail, unit.subject, unit.name)]
    )

"""Read the independent components that EEGLAB or MNE has stored in a file."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError
from erpflow.io.header import Header
from erpflow.io.quiet import quietly

ATTRIBUTE = "stored_ica"
"""This attribute of the data lists the recordings whose own files hold components, as JSON."""


class StoredIca(NamedTuple):
    """A decomposition as a file holds it, for samples in SI units."""

    program: str
    """The program that wrote the file: EEGLAB or MNE."""
    channels: list[str]
    """The names of the channels that were decomposed."""
    unmixing: np.ndarray
    """The weights that give the components, of shape (component, channel)."""
    mixing: np.ndarray
    """The components' maps, of shape (channel, component)."""
    flagged: list[int]
    """The indices of the components that are marked for removal, counted from 0."""
    claims_average: bool = False
    """Whether the file has EEGLAB's mark `averef`, for which ICLabel takes the maps as they are."""


def stored_ica_attrs(
    name: str, header: Header, labels: Mapping[str, Any], names: Sequence[str], rows: np.ndarray
) -> dict[str, list[str]]:
    """Return the attribute that says where a recording's components are, if its file has any.

    `names` are the channels that were kept from these `rows` of the file, as the user calls them.
    """
    if not (path := header.extras.get(ATTRIBUTE)):
        return {}
    pairs = zip((header.names[row] for row in rows), names, strict=True)
    record = {
        "recording": name,
        "labels": dict(zip(labels, as_text(list(labels.values())), strict=True)),
        "path": path,
        "renamed": {old: new for old, new in pairs if old != new},
    }
    return {ATTRIBUTE: [json.dumps(record)]}


def read_stored_ica(path: Path) -> StoredIca:
    """Read the decomposition in an EEGLAB `.set` file or in MNE's `-ica.fif`."""
    remedy = "Give an EEGLAB .set file that was saved after ICA, or an -ica.fif file of MNE."
    try:
        with quietly():
            stored = _from_eeglab(path) if path.suffix.lower() == ".set" else _from_mne(path)
    except Exception as error:  # MNE raises many kinds of error for a wrong file.
        cause = str(error).rstrip(".") if path.exists() else "it does not exist"
        raise ErpflowError(f"no components can be read from {path}: {cause}.", remedy) from error
    return stored


def _from_eeglab(path: Path) -> StoredIca:
    from mne.io.eeglab import eeglab as mne_eeglab

    from erpflow.io.formats.eeglab import describe_chanlocs

    eeg = mne_eeglab._check_load_mat(path, None, preload=False)
    if not np.size(eeg.get("icaweights", [])):
        raise ValueError("it holds no ICA weights")
    names = describe_chanlocs(eeg | {"nbchan": int(eeg["nbchan"])})["names"]
    if np.size(rows := eeg.get("icachansind", [])):
        names = [names[int(row) - 1] for row in np.ravel(rows)]
    sphere = np.reshape(eeg["icasphere"], (-1, len(names)))
    unmixing = np.reshape(eeg["icaweights"], (-1, len(sphere))) @ sphere
    if np.iscomplexobj(unmixing) or not np.isfinite(unmixing).all():
        raise ValueError("its ICA weights are complex or missing, so the fit in EEGLAB had failed")
    # After pop_subcomp the stored maps are still right, whereas the weights' inverse is not.
    mixing = np.asarray(eeg.get("icawinv", []), dtype=float)
    mixing = mixing if mixing.size else np.linalg.pinv(unmixing)
    marks = eeg["reject"] if isinstance(eeg.get("reject"), dict) else {}
    flags = np.ravel(marks.get("gcompreject", []))
    if flags.any() and flags.size != len(unmixing):
        raise ValueError(f"it has {len(unmixing)} components, but flags for {flags.size}")
    return StoredIca(
        "EEGLAB",
        names,
        unmixing * 1e6,
        mixing.reshape(len(names), len(unmixing)) / 1e6,
        np.flatnonzero(flags).tolist(),
        str(eeg.get("ref")) == "averef",
    )


def _from_mne(path: Path) -> StoredIca:
    ica = mne.preprocessing.read_ica(path)
    whitener = ica.pre_whitener_
    if whitener.shape[1] == 1:  # Without a noise covariance, it holds each channel's scale.
        whitener = np.diag(1 / whitener[:, 0])
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_] @ whitener
    mixing = np.linalg.pinv(whitener, rcond=1e-14) @ ica.get_components()
    return StoredIca("MNE", list(ica.ch_names), unmixing, mixing, sorted(map(int, ica.exclude)))

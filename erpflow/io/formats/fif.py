"""Read FIF files of raw data, epochs or evoked responses."""

from pathlib import Path, PureWindowsPath
from typing import Any

import mne
from mne._fiff.open import _get_next_fname, fiff_open
from mne._fiff.tag import find_tag
from mne._fiff.tree import dir_tree_find
from mne.io.constants import FIFF

from erpflow.core.errors import ErpflowError
from erpflow.io.header import Header, OpenRecording
from erpflow.io.native import OpenRaw
from erpflow.io.native_epochs import OpenEpochs, OpenEvokeds
from erpflow.io.options import FormatOptions


class _Raw(OpenRaw):
    def header(self) -> Header:
        """Return the header, with the further parts of a split file as companions."""
        header = super().header()
        header.companions = [str(part) for part in self.raw.filenames[1:]]
        if previous := _previous_part(Path(self.raw.filenames[0])):
            header.extras["continues"] = previous
            header.warnings.append(
                f"It is a later part of a split recording, and follows {previous}. Name only the "
                "first part in `files`: the others are read with it."
            )
        return header


class _Epochs(OpenEpochs):
    def header(self) -> Header:
        """Return the header, with the further parts of a split file as companions."""
        header = super().header()
        header.companions = [str(part) for part in later_parts(Path(self.epochs.filename))]
        return header


def later_parts(path: Path) -> list[Path]:
    """Return the files that continue a split FIF file, up to the first one that is missing."""
    parts = [path]
    while parts[-1].exists():
        file, tree, _ = fiff_open(parts[-1])
        with file:
            following = _get_next_fname(file, parts[-1], tree)
        if following is None or following in parts:
            break
        parts.append(following)
    return parts[1:]


def _previous_part(path: Path) -> str:
    """Return the name of the file that this one continues, or an empty text."""
    file, tree, _ = fiff_open(path)
    with file:
        for block in dir_tree_find(tree, FIFF.FIFFB_REF):
            role, name = (
                find_tag(file, block, kind)
                for kind in (FIFF.FIFF_REF_ROLE, FIFF.FIFF_REF_FILE_NAME)
            )
            if role is not None and role.data.item() == FIFF.FIFFV_ROLE_PREV_FILE:
                return PureWindowsPath(name.data).name if name is not None else "another file"
    return ""


def _check_part(path: Path) -> dict[str, Any]:
    """Refuse a file that is cut short, and return the tree of its blocks."""
    file, tree, tags = fiff_open(path)
    with file:
        if tags[-1].pos + 16 + tags[-1].size > file.seek(0, 2):
            raise ErpflowError(f"{path} is cut short.", "Copy it again, or export it anew.")
    return dict(tree)


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a FIF file. Its content, and not its name, tells which kind of data it holds."""
    tree = _check_part(path)
    for part in later_parts(path) if dir_tree_find(tree, FIFF.FIFFB_REF) else ():
        if not part.exists():
            raise ErpflowError(
                f"it was saved in several parts, and the part {part.name} is missing.",
                "Put that part into the same folder, under that name.",
            )
        _check_part(part)
    if any(dir_tree_find(tree, kind) for kind in (FIFF.FIFFB_IAS_RAW_DATA, FIFF.FIFFB_IAS_ASPECT)):
        raise ErpflowError(
            "it was recorded with active shielding (MaxShield), and needs MaxFilter first.",
            "Read the file that MaxFilter or MNE's `maxwell_filter` makes of it. If you need only "
            "its EEG, open it in MNE with `allow_maxshield=True`, pick the EEG and trigger "
            "channels, and pass the result to `erpflow.from_mne`.",
        )
    # Projection vectors are applied later, when the bad channels are known.
    if dir_tree_find(tree, FIFF.FIFFB_EVOKED):
        return OpenEvokeds(mne.read_evokeds(path, proj=False))
    if dir_tree_find(tree, FIFF.FIFFB_MNE_EPOCHS):
        return _Epochs(mne.read_epochs(path, proj=False, preload=False))
    return _Raw(mne.io.read_raw_fif(path), options.trigger)

"""Read FIF files of raw data, epochs or evoked responses."""

from pathlib import Path

import mne
from mne._fiff.open import fiff_open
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
        return header


class _Epochs(OpenEpochs):
    def header(self) -> Header:
        """Return the header, with the further parts of a split file as companions."""
        header = super().header()
        header.companions = [str(part.fid.name) for part in self.epochs._raw[1:]]
        return header


def open_file(path: Path, options: FormatOptions) -> OpenRecording:
    """Open a FIF file. Its content, and not its name, tells which kind of data it holds."""
    file, tree, tags = fiff_open(path)
    with file:
        if tags[-1].pos + 16 + tags[-1].size > file.seek(0, 2):
            raise ErpflowError("the file is cut short.", "Copy it again, or export it anew.")
    if dir_tree_find(tree, FIFF.FIFFB_EVOKED):
        return OpenEvokeds(mne.read_evokeds(path))
    if dir_tree_find(tree, FIFF.FIFFB_MNE_EPOCHS):
        return _Epochs(mne.read_epochs(path, preload=False))
    return _Raw(mne.io.read_raw_fif(path), options.trigger)

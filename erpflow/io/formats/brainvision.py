"""BrainVision."""

from pathlib import Path

import mne

from erpflow.io.header import Opened
from erpflow.io.native import OpenRaw
from erpflow.io.options import FormatOptions


def open_file(path: Path, options: FormatOptions) -> Opened:
    return OpenRaw(mne.io.read_raw_brainvision(path))

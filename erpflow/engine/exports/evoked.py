"""Write averages as the `-ave.fif` files of MNE-Python, one subject at a time."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
import xarray as xr

from erpflow.core.dataset import OBSERVATION, TIME, kept, sampling_rate
from erpflow.core.errors import listing
from erpflow.core.stored_names import safe_names
from erpflow.engine.exports.csv_text import write_csv
from erpflow.engine.exports.grand_averages import grand_averages
from erpflow.engine.exports.observations import (
    bad_marks,
    fate_columns,
    label_columns,
    naming_labels,
    subjects_of,
    wave_names,
    waveforms_of,
)
from erpflow.io.channels.resolve import channels_of
from erpflow.io.quiet import quietly

log = logging.getLogger("erpflow")


class EvokedWriter:
    """Write waveforms that have the channels and times of one step."""

    def __init__(self, data: xr.Dataset) -> None:
        from erpflow.io.convert import make_info  # It imports much of MNE.

        self.channels, self.start = channels_of(data), float(data[TIME][0])
        with quietly():
            self.info = make_info(self.channels, sampling_rate(data))
        # Our positions of MEG sensors are already in the head's coordinates.
        self.info["dev_head_t"] = mne.transforms.Transform("meg", "head")
        self.info["description"] = as_latin(" ".join(data.attrs.get("history", ()))) or None

    def write(
        self, path: Path, waves: Sequence[tuple[str, int, np.ndarray]], bad: np.ndarray
    ) -> None:
        """Write waves, each as its comment, its `nave` and its samples of shape (channel, time).

        The channels in the mask `bad` are marked bad, and so are those that a wave wholly lacks.
        """
        for _, _, samples in waves:
            bad = bad | np.isnan(samples).all(axis=1)
        self.info["bads"] = [str(name) for name in self.channels.names[bad]]
        with quietly():
            evokeds = [
                mne.EvokedArray(
                    samples / self.channels.from_si[:, None],
                    self.info,
                    self.start,
                    comment=comment,
                    nave=max(nave, 1),
                ).shift_time(self.start, relative=False)
                for comment, nave, samples in waves
            ]
            mne.write_evokeds(path, evokeds)


def as_latin(text: str) -> str:
    """Return text in the Latin-1 characters that a FIF file holds. Others become like `\\u03b1`."""
    plain = text.translate(str.maketrans("−–—“”’μ", '---""\'µ'))
    return plain.encode("latin-1", "backslashreplace").decode("latin-1")


def write_subjects(data: xr.Dataset, folder: Path, stem: str) -> None:
    """Write one file per subject, and a table that says in which file each average is.

    Rejected averages are listed in the table with their reason, and are in no file.
    """
    writer, subjects, is_kept = EvokedWriter(data), subjects_of(data), np.asarray(kept(data))
    comments = [as_latin(name) for name in wave_names(data, naming_labels(data))]
    bad, n_trials = bad_marks(data), data["n_trials"].values
    files = np.full(data.sizes[OBSERVATION], "", dtype=object)
    safe = safe_names(dict.fromkeys(subjects))
    for subject in dict.fromkeys(subjects[is_kept]):
        rows = np.flatnonzero((subjects == subject) & is_kept)
        name = f"{stem}_sub-{safe.get(subject, subject)}-ave.fif" if subject else f"{stem}-ave.fif"
        waves = [(comments[i], int(n_trials[i]), wave) for i, wave in waveforms_of(data, rows)]
        writer.write(folder / name, waves, np.asarray(bad[rows].any(axis=0)))
        files[rows] = name
    own = fate_columns(data) | {"file": files, "comment": np.array(comments, dtype=object)}
    write_csv(folder / f"{stem}_fif_files.csv", label_columns(data, own) | own)
    if not is_kept.all():
        log.warning(
            "The FIF files of %s lack the rejected averages: %s. %s_fif_files.csv gives the reasons.",
            stem,
            listing(f"{subjects[i]} {comments[i]}".strip() for i in np.flatnonzero(~is_kept)),
            stem,
        )


def write_grand_averages(data: xr.Dataset, by: Sequence[str], path: Path) -> None:
    """Write the grand averages into one file. As in MNE, `nave` is the number of subjects."""
    comments, writer = wave_names(data, by), EvokedWriter(data)
    waves, fewer = [], np.zeros(len(writer.channels), bool)
    for grand in grand_averages(data, by):
        if grand.subjects:
            waves.append((as_latin(comments[grand.row]), grand.subjects, grand.mean))
            fewer |= (grand.n < grand.subjects).any(axis=1)
    if fewer.any():
        log.warning(
            "In %s, the mean at %s rests on fewer subjects than `nave` says, because the channel "
            "is bad or missing in some. The format csv gives the number at every point.",
            path.name,
            listing(writer.channels.names[fewer]),
        )
    if waves:
        writer.write(path, waves, np.zeros_like(fewer))

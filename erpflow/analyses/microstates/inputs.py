"""Prepare the input of `microstates`: epochs or recordings, with channels, subjects and levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.microstates.blocks import DEFAULT_LABEL, common_channels, recording_labels
from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    TIME,
    find_label,
    label_names,
    label_values,
    sampling_rate,
    window_slice,
)
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing
from erpflow.core.names import natural_order
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.io.continuous import Data, first_channels
from erpflow.ops.history_text import chosen_text, left_out_warnings
from erpflow.ops.overview import subject_cells
from erpflow.ops.picks import has_reference, marked_bad
from erpflow.plugins import Continuous


@dataclass(frozen=True, eq=False)
class StateStudy:
    """This holds the data that `microstates` analyses, and how its observations are grouped.

    An *observation* is an epoch or a recording. A *level* is a value of the label `by`, and a
    *cell* is one subject at one level.
    """

    data: Data
    """This is either the recordings, or the epochs cut to the chosen channels and window."""
    channels: Channels
    """These are the chosen channels, without those that are marked bad."""
    rate: float
    """This is the sampling rate in Hz."""
    subjects: np.ndarray
    """This gives the subject of each observation."""
    levels: list[str]
    """These are the names of the levels, in natural order."""
    level_of: np.ndarray
    """This gives the level of each observation, as an index into `levels`."""
    warnings: list[str]
    """These warnings name the bad channels that were left out."""
    channels_text: str
    """This phrase describes the channels in the history."""

    @classmethod
    def from_data(
        cls,
        data: Data,
        by: str,
        pick: Callable[[Channels], np.ndarray],
        window: tuple[float, float] | None,
    ) -> "StateStudy":
        """Check the data, choose its channels and window, and group the observations by `by`.

        `pick` returns the indices of the channels to use.
        """
        all_names = first_channels(data).names
        if isinstance(data, Continuous):
            if window:
                raise ErpflowError(
                    "continuous data has no window.", "Cut it with `epoch`.", "window"
                )
            channels, rate = common_channels(data, pick), data.recordings[0].rate
            subjects, labels = (recording_labels(data.recordings, name) for name in ("subject", by))
        else:
            channels, rate = channels_of(data), sampling_rate(data)
            picks = pick(channels)
            channels = replace(channels.take(picks), bad=marked_bad(data.isel({CHANNEL: picks})))
            common = np.full(data.sizes[OBSERVATION], DEFAULT_LABEL, dtype=object)
            subjects = label_values(data, "subject") if "subject" in data.coords else common
            with errors_at_option("by"):
                lacking = by == "condition" and by not in data.coords
                labels = common if lacking else label_values(data, by)
        if (labels == "").any():
            raise ErpflowError(
                f"{by} is missing for {counted(int((labels == '').sum()), 'observation')}, of "
                f"subject {listing(dict.fromkeys(subjects[labels == '']))}.",
                f"Give them one, or leave them out with `select: {{where: {{{by}: '*'}}}}`.",
                "by",
            )
        if len(kinds := set(channels.types)) > 1:
            raise ErpflowError(
                f"a map cannot mix channels of several types ({listing(sorted(kinds))}).",
                "Choose one with `types`.",
                "types",
            )
        warnings = left_out_warnings(channels.names[channels.bad], "the maps")
        channels = channels.take(np.flatnonzero(~channels.bad))
        if isinstance(data, xr.Dataset):
            data = data.sel({CHANNEL: channels.names})
            data = data.isel({TIME: window_slice(data[TIME].values, window)})
        levels = sorted(set(labels), key=natural_order)
        level_of = pd.Index(levels).get_indexer(labels)
        return cls(
            data,
            channels,
            rate,
            subjects,
            levels,
            level_of,
            warnings,
            chosen_text(channels.names, all_names),
        )

    @property
    def continuous(self) -> bool:
        """Return whether the data is continuous recordings rather than epochs."""
        return isinstance(self.data, Continuous)

    @property
    def single_trials(self) -> bool:
        """Return whether the data is single trials: not averaged, and several to a cell."""
        if isinstance(self.data, Continuous) or "n_trials" in self.data:
            return False
        return bool(np.bincount(self.cells()[0]).max() > 1)

    @property
    def start(self) -> float:
        """Return the time of the first sample of an observation, in seconds."""
        return 0.0 if isinstance(self.data, Continuous) else float(self.data[TIME][0])

    @property
    def referenced(self) -> bool:
        """Return whether the channels have a common reference, so that the average reference is
        used.
        """
        return has_reference(self.channels)

    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the cell of each observation, the subject of each cell, and the level of each
        cell.
        """
        return subject_cells(self.subjects, self.level_of, len(self.levels))

    def cell_labels(self, names: list[str]) -> dict[str, np.ndarray]:
        """Return the values of these labels for each cell that has data, under their own names.

        A cell whose observations differ gets all their values, as in `1 + 2`.
        """
        cell_of, found = self.cells()[0], {}
        for given in names:
            name = find_label(given, self.label_names)
            texts = self._label_texts(name)
            each = [sorted(set(texts[cell_of == cell])) for cell in np.unique(cell_of)]
            found[name] = np.array(["" if "" in v else " + ".join(v) for v in each], dtype=object)
        return found

    def pooled_labels(self, names: list[str]) -> list[str]:
        """Return those of the labels that have several values within some cell."""
        n_cells, cell_of, pooled = len(set(self.cells()[0])), self.cells()[0], []
        for name in (find_label(given, self.label_names) for given in names):
            if len(set(zip(cell_of, self._label_texts(name), strict=True))) > n_cells:
                pooled.append(name)
        return pooled

    def pooling_text(self, by: str) -> str:
        """Return a sentence, after a space, if the measures pool a subject's sessions."""
        if "session" in self.label_names and self.pooled_labels(["session"]):
            return f" A subject's sessions were pooled within each {by}."
        return ""

    def _label_texts(self, name: str) -> np.ndarray:
        if isinstance(self.data, Continuous):
            return recording_labels(self.data.recordings, name)
        return label_values(self.data, name)

    @property
    def label_names(self) -> list[str]:
        """Return the names of the labels that the observations have."""
        if isinstance(self.data, Continuous):
            return list(dict.fromkeys(key for each in self.data.recordings for key in each.labels))
        return list(label_names(self.data))

    def coordinates(self, taken: set[str]) -> dict[str, Any]:
        """Return the coordinates of the result that describe channels, cells and observations.

        If the name of a user's label is in `taken`, an underscore is added to its end.
        """
        _, subjects, levels = self.cells()
        names = np.array(self.levels, dtype=object)
        coords = self.channels.coords() | {
            "level": names,
            "cell_subject": ("cell", subjects),
            "cell_level": ("cell", names[levels]),
            "label_subject": (OBSERVATION, self.subjects),
            "label_level": (OBSERVATION, names[self.level_of]),
        }
        if isinstance(self.data, xr.Dataset):
            for name in label_names(self.data):
                own = f"{name}_" if name in taken or name in coords else name
                coords[own] = self.data.variables[name]
            coords.pop("subject_", None)
            return coords | {TIME: self.data.variables[TIME]}
        recordings = self.data.recordings
        lengths = [np.cumsum([stream.n_samples for stream in each.streams]) for each in recordings]
        gaps = [(row, end) for row, ends in enumerate(lengths) for end in ends[:-1]]
        return coords | {
            "recording": (OBSERVATION, np.array([each.name for each in recordings], dtype=object)),
            "gap_observation": ("gap", np.array([row for row, _ in gaps], dtype=int)),
            "gap_sample": ("gap", np.array([end for _, end in gaps], dtype=int)),
        }

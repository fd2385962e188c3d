"""What `microstates` works on: epochs or recordings, with their channels, subjects and levels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.microstates.blocks import EVERYTHING, common_channels, recording_labels
from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    TIME,
    label_names,
    label_values,
    sampling_rate,
    window_slice,
)
from erpflow.core.errors import ErpflowError, concerning, counted, listing
from erpflow.core.names import natural_order
from erpflow.io.channels import Channels, channels_of
from erpflow.io.continuous import Data, first_channels
from erpflow.ops.history_text import chosen_text, left_out_warnings
from erpflow.ops.overview import subject_cells
from erpflow.ops.picks import has_reference
from erpflow.plugins import Continuous


@dataclass(frozen=True, eq=False)
class StateStudy:
    """An observation is an epoch or a recording; a *cell* is a subject at one level of `by`."""

    data: Data
    channels: Channels
    rate: float
    subjects: np.ndarray
    levels: list[str]
    level_of: np.ndarray
    warnings: list[str]
    channels_text: str

    @classmethod
    def of(
        cls,
        data: Data,
        by: str,
        pick: Callable[[Channels], np.ndarray],
        window: tuple[float, float] | None,
    ) -> "StateStudy":
        every = first_channels(data).names
        if isinstance(data, Continuous):
            if window:
                raise ErpflowError(
                    "continuous data has no window.", "Cut it with `epoch`.", "window"
                )
            channels, rate = common_channels(data, pick), data.recordings[0].rate
            subjects, labels = (recording_labels(data.recordings, name) for name in ("subject", by))
        else:
            channels, rate = channels_of(data), sampling_rate(data)
            channels = channels.take(pick(channels))
            common = np.full(data.sizes[OBSERVATION], EVERYTHING, dtype=object)
            subjects = label_values(data, "subject") if "subject" in data.coords else common
            with concerning("by"):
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
            chosen_text(channels.names, every),
        )

    @property
    def continuous(self) -> bool:
        return isinstance(self.data, Continuous)

    @property
    def start(self) -> float:
        """The time of each observation's first sample."""
        return 0.0 if isinstance(self.data, Continuous) else float(self.data[TIME][0])

    @property
    def referenced(self) -> bool:
        return has_reference(self.channels)

    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each observation's cell, and each cell's subject and level."""
        return subject_cells(self.subjects, self.level_of, len(self.levels))

    def coordinates(self, taken: set[str]) -> dict[str, Any]:
        """A user's label whose name is `taken` gains a trailing underscore."""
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

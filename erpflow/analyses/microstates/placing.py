"""Bring the maps of a template to the channels of the data."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maths import matching, scalp
from erpflow.analyses.microstates.template_option import Template
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.names import find_channels
from erpflow.core.sensors import sphere_centre
from erpflow.io.channels.montages import follows_standard, standard_position
from erpflow.io.channels.resolve import Channels

_FEWEST_CHANNELS = 8
_SAME_SITE = np.cos(np.radians(25))  # Electrodes that are farther apart only share a name.
_REACH = np.cos(np.radians(35))  # A spline is not trusted farther from the nearest electrode.


class Placed(NamedTuple):
    """This is a template on the channels of the data."""

    template: Template
    """This is the template as it was given."""
    maps: np.ndarray
    """The maps (state, channel) have unit length, and are 0 at channels that are not `known`."""
    known: np.ndarray
    """This says at which channels the template has a value."""
    n_interpolated: int
    """This is the number of channels at which the value was interpolated."""
    warnings: list[str]
    """These warnings name the channels at which the template has no value."""


def place_template(template: Template, study: StateStudy) -> Placed:
    """Find the template's value at each channel, by its name or else by its position."""
    channels, n_interpolated = study.channels, 0
    is_eeg = set(channels.types) == {"eeg"} and study.referenced
    if template.maps is None:
        if not is_eeg:
            problem = "the idealised maps are voltages of scalp EEG, but these channels are not."
            raise ErpflowError(problem, "Give maps of this kind of data.", "template")
        maps = scalp.idealised_maps(_directions(channels.positions))
    elif template.channels is None:
        if (maps := template.maps).shape[1] != len(channels):
            raise ErpflowError(
                f"the template has {counted(maps.shape[1], 'column')}, but the maps are fitted on "
                f"{counted(len(channels), 'channel')} ({listing(channels.names, 6)}).",
                "Give one row per map and one column per channel, or a table that names channels.",
                "template",
            )
    else:
        maps, n_interpolated = _on_channels(template, channels, is_eeg)
    known = np.isfinite(maps).all(axis=0)
    lacking = listing(channels.names[~known], 6)
    if known.sum() < min(_FEWEST_CHANNELS, known.size):
        raise ErpflowError(
            f"the template has no value at {lacking}, so too few channels are left to compare.",
            "Give its channels the names of the data's. EEG can also be matched by position, if "
            "the data has a `montage` and the template has 10-05 names or is a stored run.",
            "template",
        )
    if (flat := np.ptp(maps[:, known], axis=1) == 0).any():
        problem = f"the template's map {template.names[flat.argmax()]} is flat on these channels."
        raise ErpflowError(problem, "Remove that map.", "template")
    placed = np.zeros_like(maps)
    placed[:, known] = matching.unit_maps(maps[:, known], study.referenced)
    warning = (
        f"The template has no value at {lacking}, and none can be interpolated there. The maps "
        f"were compared with it on the other {known.sum()} channels."
    )
    return Placed(template, placed, known, n_interpolated, [] if known.all() else [warning])


def _on_channels(template: Template, channels: Channels, is_eeg: bool) -> tuple[np.ndarray, int]:
    """Return the maps (state, channel), with NaN where unknown, and how many were interpolated."""
    assert template.maps is not None
    assert template.channels is not None
    rows = np.full(len(channels), -1)
    for place, name in enumerate(channels.names):
        with suppress(ErpflowError):
            rows[place] = find_channels([name], template.channels)[0]
    if not is_eeg:
        return np.where(rows >= 0, template.maps[:, rows], np.nan), 0
    positions = template.positions
    if positions is None or not np.isfinite(positions).any():
        positions = np.array([standard_position(name) for name in template.channels])
        if not follows_standard(template.channels):  # A1 or C3 of a numbered cap lie elsewhere.
            positions[:] = np.nan
    own, wanted = _directions(positions), _directions(channels.positions)
    if ((rows >= 0) & ((own[rows] * wanted).sum(axis=1) < _SAME_SITE)).sum() > (
        rows >= 0
    ).sum() / 4:
        rows[:] = -1  # These are two caps that number their electrodes differently.
    maps = np.where(rows >= 0, template.maps[:, rows], np.nan)
    sources = np.isfinite(own).all(axis=1)
    if sources.sum() < _FEWEST_CHANNELS:
        return maps, 0
    targets = (rows < 0) & ((wanted @ own[sources].T).max(axis=1) >= _REACH)
    maps[:, targets] = scalp.spline_maps(template.maps[:, sources], own[sources], wanted[targets])
    return maps, int(targets.sum())


def _directions(positions: np.ndarray) -> np.ndarray:
    """Return the direction of each position (channel, 3) from the centre of the head, or NaN."""
    placed = np.isfinite(positions).all(axis=1)
    centre = sphere_centre(positions[placed]) if placed.any() else 0
    return matching.unit_maps(positions - centre, False)

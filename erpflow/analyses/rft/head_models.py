"""Get lead fields and inverse operators from MNE, and match their channels to the data by name."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from dask.base import tokenize

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.names import bare_channel
from erpflow.core.options import absolute_path
from erpflow.core.sensors import sphere_centre
from erpflow.io.channels.resolve import Channels
from erpflow.io.convert import make_info
from erpflow.io.quiet import quietly

_BRAIN_SHARE = 0.9  # This is the brain's share of the head's radius in MNE's four-layer sphere.
_MARGIN = 0.005  # Sources stay this many metres inside the brain's surface.
_MOST_SOURCES = 30_000


@dataclass(frozen=True, eq=False)
class MneObject:
    """This wraps an MNE object that the user gave, as a file or in Python."""

    name: str
    """This is the path of the file, or "given in Python"."""
    content: Any
    """This is the forward solution, the inverse operator or the beamformer."""
    fingerprint: str
    """This checksum changes with the content, so that the cache notices a change."""

    def __str__(self) -> str:
        return f"{Path(self.name).name} (checksum {self.fingerprint[:12]})"


class Sources(NamedTuple):
    """This holds the positions of sources, and the matrix that links them to the channels."""

    positions: np.ndarray
    """These are the positions in the head frame, in metres, of shape (source, 3)."""
    matrix: np.ndarray
    """This is a lead field or an inverse operator.

    A lead field has the shape (channel, source, orientation), and an inverse operator has the shape
    (source, orientation, channel). Currents are in nAm, and channels are in the data's units.
    """


def load_forward(given: Any) -> MneObject:
    """Wrap an MNE forward solution, or read one from a path."""
    if isinstance(given, mne.Forward):
        return MneObject("given in Python", given, tokenize(given["sol"], given["source_rr"]))
    return _from_file(given, mne.read_forward_solution, "forward solution (-fwd.fif)")


def load_inverse(given: Any) -> MneObject:
    """Wrap an MNE inverse operator or beamformer, or read an inverse operator from a path."""
    if isinstance(given, mne.minimum_norm.InverseOperator):
        parts = [given[key] for key in ("eigen_fields", "eigen_leads", "sing")]
        return MneObject("given in Python", given, tokenize(parts))
    if isinstance(given, mne.beamformer.Beamformer):
        return MneObject("given in Python", given, tokenize(given["weights"], given["whitener"]))
    what = "inverse operator (-inv.fif), nor is it `loreta` or `minimum_norm`"
    return _from_file(given, mne.minimum_norm.read_inverse_operator, what)


def _from_file(given: Any, read: Callable[[Path], Any], what: str) -> MneObject:
    path = Path(absolute_path(given))
    try:
        with quietly(), path.open("rb") as file:
            return MneObject(str(path), read(path), hashlib.file_digest(file, "sha256").hexdigest())
    except Exception as error:  # MNE raises many kinds of error for a wrong file.
        cause = "it does not exist" if not path.exists() else error
        raise ErpflowError(
            f"{path} is no {what}: {cause}.", "Give a file that MNE wrote."
        ) from None


def sphere_grid(channels: Channels, spacing: float) -> tuple[np.ndarray, float, np.ndarray]:
    """Fit a sphere to the electrodes, and fill its brain with a regular grid of sources.

    It returns the centre (3,), the radius, and the grid's positions (source, 3), all in metres.
    """
    if others := list(dict.fromkeys(channels.types[channels.types != "eeg"])):
        raise ErpflowError(
            f"a sphere is fitted only to EEG electrodes, and these are {listing(others)}.",
            "Give a `forward` solution or an `inverse` operator from MNE."
            + (" Or give `rft` the option `types: eeg`." if "eeg" in channels.types else ""),
        )
    if (unplaced := ~channels.placed).any():
        raise ErpflowError(
            f"sources need every electrode's position, and there is none for "
            f"{listing(channels.names[unplaced])}.",
            "Give a `montage` under `data`, leave those channels out, or give a `forward` solution.",
        )
    centre = sphere_centre(channels.positions)
    radius = float(np.linalg.norm(channels.positions - centre, axis=1).mean())
    reach = _BRAIN_SHARE * radius - _MARGIN
    if not 0.04 < radius < 0.15 or not 20 < 4.19 * (reach / spacing) ** 3 < _MOST_SOURCES:
        raise ErpflowError(
            f"the electrodes lie on a sphere of {100 * radius:.3g} cm radius, which gives no usable "
            f"grid at a step of {1000 * spacing:g} mm.",
            "Check the positions' unit, and give a `spacing` from about 5 to 30 mm.",
            "spacing",
        )
    n = int(reach / spacing) + 1
    steps = spacing * (np.arange(-n, n) + 0.5)
    grid = np.stack(np.meshgrid(steps, steps, steps, indexing="ij"), axis=-1).reshape(-1, 3)
    return centre, radius, centre + grid[np.linalg.norm(grid, axis=1) <= reach]


def sphere_lead_field(channels: Channels, spacing: float) -> Sources:
    """Return the sources and the lead field of a four-layer sphere fitted to the electrodes."""
    centre, radius, grid = sphere_grid(channels, spacing)
    with quietly():
        space = mne.setup_volume_source_space(pos={"rr": grid, "nn": np.ones_like(grid)})
        sphere = mne.make_sphere_model(tuple(centre), radius)
        forward = mne.make_forward_solution(
            make_info(channels, 1.0), None, space, sphere, meg=False
        )
    return lead_field(forward, channels)


def lead_field(forward: mne.Forward, channels: Channels) -> Sources:
    """Return the sources and the lead field of a forward solution, for the data's channels."""
    rows = _channel_indices(
        channels.names, forward["sol"]["row_names"], "forward solution", "forward"
    )
    gain = forward["sol"]["data"][rows].astype(float) * channels.from_si[:, None] * 1e-9
    return Sources(forward["source_rr"], gain.reshape(len(rows), forward["nsource"], -1))


def inverse_operator(
    inverse: Any, forward: mne.Forward | None, channels: Channels, method: str, lambda2: float
) -> Sources:
    """Return the sources and the matrix of an MNE inverse operator or beamformer.

    The matrix has the shape (source, orientation, channel). For an inverse operator, it is found by
    applying the operator to a unit impulse on each channel.
    """
    is_beamformer = isinstance(inverse, mne.beamformer.Beamformer)
    names = inverse["ch_names"] if is_beamformer else inverse["info"]["ch_names"]
    columns = _channel_indices(names, channels.names, "data", "inverse", "inverse")
    if is_beamformer:
        if forward is None or forward["nsource"] != inverse["n_sources"]:
            raise ErpflowError(
                "a beamformer has no positions.", "Give its `forward` too.", "forward"
            )
        whitener = inverse["proj"] if inverse["whitener"] is None else inverse["whitener"]
        positions, kernel = forward["source_rr"], inverse["weights"] @ whitener
    else:
        with quietly():
            info = mne.create_info(names, 1.0, list(channels.types[columns]))
            impulses = mne.EvokedArray(np.eye(len(names)), info)
            if "eeg" in impulses:
                impulses.set_eeg_reference(projection=True)
            fixed = inverse["source_ori"] == mne.io.constants.FIFF.FIFFV_MNE_FIXED_ORI
            kernel = mne.minimum_norm.apply_inverse(
                impulses, inverse, lambda2, method, None if fixed else "vector"
            ).data
        positions = np.vstack([space["rr"][space["vertno"]] for space in inverse["src"]])
    matrix = np.zeros((len(positions), kernel.size // len(names) // len(positions), len(channels)))
    matrix[:, :, columns] = kernel.reshape(len(positions), -1, len(names))
    return Sources(positions, 1e9 * matrix / channels.from_si)


def lead_field_of_inverse(inverse: Any, channels: Channels) -> np.ndarray:
    """Return the lead field (channel, source, orientation) that an inverse operator was made from.

    The operator keeps it as a singular value decomposition, after whitening and weighting. The
    result has an arbitrary overall scale, and is NaN for channels that the operator lacks.
    """
    with quietly():
        inverse = mne.minimum_norm.prepare_inverse_operator(inverse, 1, 1.0, "MNE", copy="non-src")
    rows = _channel_indices(inverse["info"]["ch_names"], channels.names, "data", "inverse")
    weights = inverse["source_cov"]["data"] ** (1 if inverse["eigen_leads_weighted"] else 0.5)
    fields = inverse["colorer"] @ inverse["eigen_fields"]["data"].T * inverse["sing"]
    gain = np.full((len(channels), weights.size), np.nan)
    gain[rows] = (fields * channels.from_si[rows, None]) @ inverse["eigen_leads"]["data"].T
    gain /= np.where(weights > 0, weights, np.inf)
    return gain.reshape(len(channels), inverse["nsource"], -1)


def lead_field_of_beamformer(beamformer: Any, forward: mne.Forward, channels: Channels) -> Sources:
    """Return the sources and the lead field, which is NaN for channels that the beamformer lacks."""
    rows = _channel_indices(beamformer["ch_names"], channels.names, "data", "inverse")
    positions, known = lead_field(forward, channels.take(rows))
    gain = np.full((len(channels), *known.shape[1:]), np.nan)
    gain[rows] = known
    return Sources(positions, gain)


def mri_positions(model: Any, positions: np.ndarray) -> np.ndarray | None:
    """Return positions (source, 3) in the MRI frame of a forward solution or inverse operator.

    That is FreeSurfer's surface RAS. It returns None if the model was made without an MRI.
    """
    to_head = model["mri_head_t"]["trans"] if model and model.get("mri_head_t") else np.eye(4)
    if np.allclose(to_head, np.eye(4)):
        return None
    return np.asarray(mne.transforms.apply_trans(np.linalg.inv(to_head), positions))


def _channel_indices(
    wanted: Sequence[str] | np.ndarray,
    known: Sequence[str] | np.ndarray,
    known_from: str,
    option: str,
    wanted_by: str = "test",
) -> list[int]:
    """Return the index in `known` of each `wanted` channel, or raise an error if one is missing."""
    indices = {bare_channel(name): i for i, name in enumerate(known)}
    indices |= {name: i for i, name in enumerate(known)}
    if absent := [n for n in wanted if n not in indices and bare_channel(n) not in indices]:
        if wanted_by == "inverse":
            raise ErpflowError(
                f"the test lacks the channels {listing(absent)}, which the inverse needs. They are "
                "marked bad, left out by `channels` or `types`, or not in the data.",
                "Make the inverse again without them, or give a `forward` solution with `inverse: "
                "minimum_norm`. If they are good channels, let `rft` test them.",
                option,
            )
        raise ErpflowError(
            f"the {known_from} lacks the channels {listing(absent)}, which the {wanted_by} has; "
            f"it has {listing(known)}.",
            "Make both for the same channels, or choose the `channels` or `types` of `rft`.",
            option,
        )
    return [indices[name if name in indices else bare_channel(name)] for name in wanted]

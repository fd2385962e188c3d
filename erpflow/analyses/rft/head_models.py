"""Lead fields and inverse operators from MNE, aligned with the data's channels by name."""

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
from erpflow.io.channels import Channels
from erpflow.io.convert import make_info
from erpflow.io.quiet import quietly

_BRAIN = 0.9  # of the head's radius, in MNE's four layers
_MARGIN = 0.005
_MOST_SOURCES = 30_000


@dataclass(frozen=True, eq=False)
class Given:
    """An object of MNE's, from a file or from Python."""

    name: str
    content: Any
    fingerprint: str
    """Changes with the content, for the cache."""

    def __str__(self) -> str:
        return f"{Path(self.name).name} (checksum {self.fingerprint[:12]})"


class Sources(NamedTuple):
    positions: np.ndarray
    """(source, 3) in the head frame."""
    matrix: np.ndarray
    """A lead field (channel, source, orientation), or an inverse (source, orientation, channel).
    Currents are in nAm, and channels in the data's units.
    """


def given_forward(given: Any) -> Given:
    if isinstance(given, mne.Forward):
        return Given("given in Python", given, tokenize(given["sol"], given["source_rr"]))
    return _from_file(given, mne.read_forward_solution, "forward solution (-fwd.fif)")


def given_inverse(given: Any) -> Given:
    if isinstance(given, mne.minimum_norm.InverseOperator):
        parts = [given[key] for key in ("eigen_fields", "eigen_leads", "sing")]
        return Given("given in Python", given, tokenize(parts))
    if isinstance(given, mne.beamformer.Beamformer):
        return Given("given in Python", given, tokenize(given["weights"], given["whitener"]))
    what = "inverse operator (-inv.fif), nor is it `loreta` or `minimum_norm`"
    return _from_file(given, mne.minimum_norm.read_inverse_operator, what)


def _from_file(given: Any, read: Callable[[Path], Any], what: str) -> Given:
    path = Path(absolute_path(given))
    try:
        with quietly(), path.open("rb") as file:
            return Given(str(path), read(path), hashlib.file_digest(file, "sha256").hexdigest())
    except Exception as error:  # MNE raises many kinds for a wrong file
        cause = "it does not exist" if not path.exists() else error
        raise ErpflowError(
            f"{path} is no {what}: {cause}.", "Give a file that MNE wrote."
        ) from None


def sphere_grid(channels: Channels, spacing: float) -> tuple[np.ndarray, float, np.ndarray]:
    """The centre and radius of the sphere that fits the electrodes, and a grid in its brain."""
    if (channels.types != "eeg").any():
        raise ErpflowError(
            f"a sphere is fitted only to EEG electrodes, and these are {channels.types[0]}.",
            "Give a `forward` solution from MNE.",
        )
    if (unplaced := ~channels.placed).any():
        raise ErpflowError(
            f"sources need every electrode's position, and there is none for "
            f"{listing(channels.names[unplaced])}.",
            "Give a `montage` under `data`, leave those channels out, or give a `forward` solution.",
        )
    centre = sphere_centre(channels.positions)
    radius = float(np.linalg.norm(channels.positions - centre, axis=1).mean())
    reach = _BRAIN * radius - _MARGIN
    if not 0.04 < radius < 0.15 or not 20 < 4.19 * (reach / spacing) ** 3 < _MOST_SOURCES:
        raise ErpflowError(
            f"the electrodes lie on a sphere of {100 * radius:.3g} cm radius, which gives no usable "
            f"grid at a step of {1000 * spacing:g} mm.",
            "Check the positions' unit, and give a `spacing` from about 5 to 30 mm.",
            "spacing",
        )
    steps = spacing * (np.arange(-(n := int(reach / spacing) + 1), n) + 0.5)
    grid = np.stack(np.meshgrid(steps, steps, steps, indexing="ij"), axis=-1).reshape(-1, 3)
    return centre, radius, centre + grid[np.linalg.norm(grid, axis=1) <= reach]


def sphere_lead_field(channels: Channels, spacing: float) -> Sources:
    centre, radius, grid = sphere_grid(channels, spacing)
    with quietly():
        space = mne.setup_volume_source_space(pos={"rr": grid, "nn": np.ones_like(grid)})
        sphere = mne.make_sphere_model(tuple(centre), radius)
        forward = mne.make_forward_solution(
            make_info(channels, 1.0), None, space, sphere, meg=False
        )
    return lead_field(forward, channels)


def lead_field(forward: mne.Forward, channels: Channels) -> Sources:
    rows = _places(channels.names, forward["sol"]["row_names"], "forward solution", "forward")
    gain = forward["sol"]["data"][rows].astype(float) * channels.from_si[:, None] * 1e-9
    return Sources(forward["source_rr"], gain.reshape(len(rows), forward["nsource"], -1))


def inverse_operator(
    inverse: Any, forward: mne.Forward | None, channels: Channels, method: str, lambda2: float
) -> Sources:
    """Found by applying it to one channel at a time."""
    is_beamformer = isinstance(inverse, mne.beamformer.Beamformer)
    names = inverse["ch_names"] if is_beamformer else inverse["info"]["ch_names"]
    columns = _places(names, channels.names, "data", "inverse", "inverse")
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


def _places(
    wanted: Sequence[str] | np.ndarray,
    known: Sequence[str] | np.ndarray,
    holder: str,
    option: str,
    needer: str = "test",
) -> list[int]:
    places = {bare_channel(name): i for i, name in enumerate(known)}
    places |= {name: i for i, name in enumerate(known)}
    if absent := [n for n in wanted if n not in places and bare_channel(n) not in places]:
        raise ErpflowError(
            f"the {holder} lacks the channels {listing(absent)}, which the {needer} has; it has "
            f"{listing(known)}.",
            "Make both for the same channels, or choose the `channels` of `rft`.",
            option,
        )
    return [places[name if name in places else bare_channel(name)] for name in wanted]

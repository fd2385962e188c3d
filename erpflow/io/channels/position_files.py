"""Read electrode positions from a user's file, in any unit and with the nose along x or y."""

from __future__ import annotations

import re
from pathlib import Path

import mne
import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.sensors import HEAD_RADIUS
from erpflow.core.text import read_text
from erpflow.io.quiet import quietly
from erpflow.io.sheets.delimited import read_table

NOSE_ALONG_X = (
    "ctf",
    "4d",
    "bti",
    "4dbti",
    "eeglab",
    "eeglab-hj",
    "als",
    "kityokogawa",
    "yokogawa",
)
"""The coordinate systems whose y axis points to the left ear, as BIDS and FieldTrip name them."""


def in_metres(places: np.ndarray) -> np.ndarray:
    """Convert positions of shape (channel, 3) to metres, and infer their unit from the head's size.

    If they fit neither metres, centimetres nor millimetres, as on a unit sphere, they are scaled to
    the standard head radius.
    """
    radius = np.nanmedian(np.linalg.norm(places, axis=1))
    fitting = (factor for factor in (1, 1e-2, 1e-3) if 0.05 <= radius * factor <= 0.2)
    return places * next(fitting, HEAD_RADIUS / radius if radius else np.nan)


def rotate_about_vertical(places: np.ndarray, quarters: int) -> np.ndarray:
    """Rotate positions of shape (channel, 3) about the vertical axis by quarter turns.

    One quarter turn moves a nose that points along x to y.
    """
    for _ in range(quarters):
        places = np.column_stack([-places[:, 1], places[:, 0], places[:, 2]])
    return places


def head_positions(montage: mne.channels.DigMontage) -> dict[str, np.ndarray]:
    """Return the position of each electrode of a montage, transformed to the head frame."""
    to_head = mne.channels.compute_native_head_t(montage)
    found = montage.get_positions()["ch_pos"]
    return {name: mne.transforms.apply_trans(to_head, place) for name, place in found.items()}


def read_positions(path: Path) -> dict[str, np.ndarray]:
    """Return the position of each electrode in a file, in metres.

    The file is a table with the columns x, y and z, or has any format that MNE reads.
    """
    if not path.is_file():
        raise ErpflowError(
            f"there is no file {path}.", "Give a file of positions, or a montage's name."
        )
    is_text = path.suffix.lower() in (".csv", ".tsv", ".txt", ".xyz")
    words = re.findall(r"\w+", read_text(path).text[:2000].casefold()) if is_text else []
    if {"x", "y", "z"} <= set(words) or path.suffix.lower() == ".xlsx":
        table = read_table(path)
        axes = [table.require(axis) for axis in "xyz"]
        others = [name for name in table.names if name not in axes]
        name_column = table.find(
            ["name", "label", "labels", "channel", "electrode", "site"]
        ) or next(iter(others), None)
        if name_column is None:
            raise ErpflowError(f"{path.name} does not name its electrodes.", "Add a column `name`.")
        names = table.texts(name_column).tolist()
        if twice := sorted({name for name in names if name and names.count(name) > 1}):
            raise ErpflowError(
                f"{path.name} has several rows for {listing(twice)}.", "Keep one row for each."
            )
        found = dict(zip(names, np.column_stack([table.numbers(a) for a in axes]), strict=True))
    else:
        try:
            with quietly():
                reader = (
                    mne.channels.read_dig_fif
                    if path.suffix == ".fif"
                    else mne.channels.read_custom_montage
                )
                found = head_positions(reader(path))
        except Exception as error:  # MNE's readers fail in many ways
            raise ErpflowError(
                f"no positions could be read from {path}: {error}",
                "Use a table with the columns name, x, y and z, or a .locs, .sfp, .elc or .bvef file.",
            ) from None
    found = {name: place for name, place in found.items() if name and np.isfinite(place).all()}
    if not found:
        raise ErpflowError(f"{path} holds no named position.", "Check that it is the right file.")
    return dict(zip(found, in_metres(np.array(list(found.values()))), strict=True))

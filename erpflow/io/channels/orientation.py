"""Compare electrode positions with what their names imply, and turn the head to face forward."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from erpflow.core.names import electrode
from erpflow.io.channels.montages import (
    STANDARD,
    biosemi_names,
    builtin_positions,
    follows_standard,
)
from erpflow.io.channels.position_files import rotate_about_vertical

Places = Mapping[str, np.ndarray]

_CAPS = {
    r"[a-h][0-9]+": ("biosemi32", "biosemi64", "biosemi128", "biosemi160", "biosemi256"),
    r"e[0-9]+": ("GSN-HydroCel-32", "GSN-HydroCel-65_1.0", "GSN-HydroCel-129", "GSN-HydroCel-257"),
    r"[0-9]+": ("easycap-M10", "easycap-M43"),
}
_LANDMARKS = {
    r"nz|nas|nasion|fidnz": (0.0, 1.0, 0.0),
    r"lpa|fidt9": (-1.0, 0.0, 0.0),
    r"rpa|fidt10": (1.0, 0.0, 0.0),
}
_GOOD_FIT = 0.85  # The right positions, turned by 30°, fit about this well.
_CLEAR_GAIN = 0.25
_FARTHEST = 0.06  # in metres


class Fit(NamedTuple):
    """How positions have to be moved to agree with a known layout."""

    layout: str
    """The name of the layout, for messages."""
    score: float
    """The agreement after the move, which is 1 at best."""
    quarters: int
    """The number of quarter turns about the vertical axis."""
    mirrored: bool
    """Whether left and right have to be exchanged after the turns."""

    @property
    def is_good(self) -> bool:
        """Return whether the moved positions agree with the layout."""
        return self.score >= _GOOD_FIT

    def apply(self, places: np.ndarray) -> np.ndarray:
        """Return the moved positions, of shape (channel, 3)."""
        return rotate_about_vertical(places, self.quarters) * [-1 if self.mirrored else 1, 1, 1]


def best_fit(places: Places, landmarks: Places | None = None) -> Fit | None:
    """Return the move that best fits the positions to a layout with their names, if there is one.

    Numbered names recur in unrelated caps, so such a layout counts only if it fits well.
    """
    found = {electrode(name): place for name, place in places.items()}
    if follows_standard(list(places)):
        standard = _fit(found, _standard_layout(), "the 10-05 system")
        if standard:
            return standard
    marks = found | {electrode(name): place for name, place in (landmarks or {}).items()}
    axes = {
        name: np.array(axis)
        for pattern, axis in _LANDMARKS.items()
        for name in marks
        if re.fullmatch(pattern, name)
    }
    if (by_landmarks := _fit(marks, axes, "the fiducials")) and by_landmarks.is_good:
        return by_landmarks
    fits = [_fit(found, layout, name) for name, layout in _numbered_layouts(found)]
    return max((fit for fit in fits if fit and fit.is_good), key=lambda f: f.score, default=None)


def misplaced(places: Places) -> list[str]:
    """Return the 10-05 electrodes that lie far from where their names say. That may be all."""
    layout = _standard_layout()
    names = [name for name in places if electrode(name) in layout]
    if len(names) < 3 or not follows_standard(list(places)):
        return []
    ours = np.array([places[name] for name in names])
    usual = np.array([layout[electrode(name)] for name in names])
    is_upside_down = (
        np.ptp(usual[:, 2]) > 0.05 and _cosine(*(_centred(p)[:, 2] for p in (ours, usual))) < -0.5
    )
    if is_upside_down or _agreement(ours, usual) < _GOOD_FIT:
        return names
    ours, usual = _centred(ours)[:, :2], _centred(usual)[:, :2]
    if not np.ptp([places[name][2] for name in names]):  # A flat drawing has other proportions.
        return []
    errors = np.linalg.norm(ours * np.linalg.norm(usual) / np.linalg.norm(ours) - usual, axis=1)
    return [name for name, error in zip(names, errors, strict=True) if error > _FARTHEST]


def _standard_layout() -> dict[str, np.ndarray]:
    """Return the 10-05 positions without A1 and A2, which laboratories put in many places."""
    layout = {electrode(name): place for name, place in builtin_positions(STANDARD).items()}
    return {name: place for name, place in layout.items() if name not in ("a1", "a2")}


def _numbered_layouts(found: Places) -> Iterator[tuple[str, Places]]:
    """Yield the known caps that have about the same numbered names as these positions."""
    for pattern, caps in _CAPS.items():
        numbered = {name for name in found if re.fullmatch(pattern, name)}
        for cap in caps if len(numbered) >= 16 else ():
            table = builtin_positions(cap)
            names = biosemi_names(len(table)) if cap.startswith("biosemi") else list(table)
            layout = dict(zip(map(electrode, names), table.values(), strict=True))
            if len(numbered & set(layout)) >= 0.8 * len(numbered):
                yield f"the cap {cap}", layout


def _fit(found: Places, layout: Places, name: str) -> Fit | None:
    shared = [key for key in found if key in layout]
    if len(shared) < 3:
        return None
    ours, usual = (np.array([table[key] for key in shared]) for table in (found, layout))
    moves = [
        Fit(name, 0, quarters, mirrored) for mirrored in (False, True) for quarters in range(4)
    ]
    fits = [move._replace(score=_agreement(move.apply(ours), usual)) for move in moves]
    top = max(fit.score for fit in fits)
    best = next(fit for fit in fits if fit.score > top - 0.02)  # A turn is likelier than a mirror.
    return best if best.is_good and best.score - fits[0].score >= _CLEAR_GAIN else fits[0]


def _agreement(ours: np.ndarray, usual: np.ndarray) -> float:
    """Compare two sets of positions (channel, 3) as seen from above, whatever their size.

    They are compared about the origin, which shows where on the head a small group lies, and about
    their own centres, which shows how the group is arranged.
    """
    ours, usual = ours[:, :2], usual[:, :2]
    return (_cosine(ours, usual) + _cosine(_centred(ours), _centred(usual))) / 2


def _centred(places: np.ndarray) -> np.ndarray:
    return np.asarray(places - places.mean(axis=0))


def _cosine(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.sum(a * b) / (np.linalg.norm(a) * np.linalg.norm(b) or 1.0))

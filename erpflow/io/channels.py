"""Decide each channel's name, type, unit and position from the header and the user's options."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL
from erpflow.core.errors import ErpflowError, errors_at_option, listing, suggest
from erpflow.core.names import bare_channel, matches
from erpflow.core.quantities import FEMTOTESLA, FEMTOTESLA_PER_CM, MICROVOLT, parse_quantity
from erpflow.io.header import Entry, Header
from erpflow.io.montages import find_positions, standard_names
from erpflow.io.options import DataOptions

_FROM_SI = {MICROVOLT: 1e6, FEMTOTESLA: 1e15, FEMTOTESLA_PER_CM: 1e13}
_UNIT_OF = {
    **dict.fromkeys(("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs", "bio"), MICROVOLT),
    **dict.fromkeys(("mag", "ref_meg"), FEMTOTESLA),
    "grad": FEMTOTESLA_PER_CM,
}
_NAME_PATTERNS_BY_TYPE = {
    "eog": r"[hvlr]?eog|[hv]eo$",
    "ecg": r"e[ck]g",
    "emg": r"emg",
    "misc": r"exg[0-9]|aux|(left|right) aux|acc|gyro|gsr|resp|temp|pol |sao2|spo2|erg|photo|plet",
}


@dataclass(frozen=True, eq=False)
class Channels:
    """The description of a set of channels. Every array has one entry per channel."""

    names: np.ndarray
    """The channel names."""
    types: np.ndarray
    """The channel types, such as `eeg` or `eog`."""
    units: np.ndarray
    """The units of the samples, such as µV."""
    positions: np.ndarray
    """The positions in metres, of shape (channel, 3). Unknown positions are NaN."""
    bad: np.ndarray
    """Whether each channel is marked as bad."""

    def __len__(self) -> int:
        return len(self.names)

    @property
    def placed(self) -> np.ndarray:
        """Return whether each channel has a known position."""
        return np.asarray(np.isfinite(self.positions).all(axis=1))

    @property
    def from_si(self) -> np.ndarray:
        """Return the factor that converts each channel from SI units to its own unit."""
        return _from_si(self.units)

    def take(self, picks: Sequence[int] | np.ndarray) -> "Channels":
        """Return the description of the channels at the indices `picks`."""
        return replace(self, **{f.name: getattr(self, f.name)[picks] for f in fields(self)})

    def coords(self) -> dict[str, Any]:
        """Return the names, types, units and positions as xarray coordinates."""
        return {
            CHANNEL: self.names,
            "channel_type": (CHANNEL, self.types),
            "unit": (CHANNEL, self.units),
            **{axis: (CHANNEL, self.positions[:, i]) for i, axis in enumerate("xyz")},
        }


def _from_si(units: Iterable[str]) -> np.ndarray:
    return np.array([_FROM_SI.get(unit, 1.0) for unit in units])


def channels_of(data: xr.Dataset) -> Channels:
    """Return the channels of standardised epochs.

    A channel counts as bad if it is marked as bad in any observation.
    """
    n = data.sizes[CHANNEL]
    texts = [data[name].values.astype(object) for name in (CHANNEL, "channel_type", "unit")]
    axes = [data[axis].values if axis in data.variables else np.full(n, np.nan) for axis in "xyz"]
    bad: Any = data["bad"].values.any(axis=0) if "bad" in data else np.zeros(n, bool)
    return Channels(texts[0], texts[1], texts[2], np.column_stack(axes).astype(float), bad)


def channel_event(
    action: str, channel: str, detail: str, subject: str = "", recording: str = ""
) -> str:
    """Return one entry of the attribute `channel_log`, as JSON text.

    The report shows these entries in its section on data quality.
    """
    keys = ("subject", "recording", "channel", "action", "detail")
    return json.dumps(
        dict(zip(keys, map(str, (subject, recording, channel, action, detail)), strict=True))
    )


def resolve_channels(
    header: Header, options: DataOptions, notes: list[str], warnings: list[str]
) -> tuple[Channels, np.ndarray, np.ndarray, list[str]]:
    """Rename, retype, locate and exclude the channels of a recording as the options ask.

    Returns the channels that are kept, their rows in the file, the factors that convert them from
    SI units, and the entries for `channel_log`. Remarks for the user are appended to `notes`.
    """
    guessed = guess_types(header)
    names, types = standard_names(header.names, guessed), list(guessed)
    overruled = np.zeros(len(names), bool)
    for pattern, kind in options.channel_types.items():
        for i in np.flatnonzero(match_channels(pattern, header.names, names)).tolist():
            types[i], overruled[i] = kind, True
    renamed = {new: old for old, new in zip(header.names, names, strict=True) if old != new}
    retyped = {
        n: g
        for n, g, t, o in zip(names, guessed, header.types, overruled, strict=True)
        if g != t and not o
    }
    if renamed:
        notes.append(f"Channels were renamed: {listing(f'{a} → {b}' for b, a in renamed.items())}.")
    if retyped:
        guesses = listing(f"{name} as {kind}" for name, kind in retyped.items())
        notes.append(
            f"Channel types were guessed from the names: {guesses}. `channel_types` overrules this."
        )
    log = [channel_event("renamed", new, f"from {old}") for new, old in renamed.items()]
    log += [
        channel_event("retyped", name, f"as {kind}, by its name") for name, kind in retyped.items()
    ]
    units = [
        _UNIT_OF.get(before) or _UNIT_OF.get(after) or (MICROVOLT if volts != 1 else "a.u.")
        for before, after, volts in zip(
            header.types, types, header.volts or [1] * len(types), strict=True
        )
    ]
    factors = _from_si(units) * (header.gains or 1.0)
    if options.units:
        stated = parse_quantity(f"1 {options.units}", "amplitude").value
        assumed = np.array(header.volts or np.ones(len(names)))
        factors = np.where(np.array(units) == MICROVOLT, stated / assumed, factors)
    with errors_at_option("montage"):
        positions = find_positions(names, types, np.array(header.positions), options.montage, notes)
    unwanted = np.array(types) == "stim"
    for pattern in options.exclude or ():
        unwanted |= match_channels(pattern, header.names, names)
    rows = np.flatnonzero(~unwanted)
    if not rows.size:
        raise ErpflowError("no channel is left.", "Exclude fewer channels.", "exclude")
    texts = np.array([names, types, units], dtype=object)
    channels = Channels(texts[0], texts[1], texts[2], positions, np.isin(header.names, header.bad))
    return channels.take(rows), rows, factors[rows], log


def match_channels(pattern: str, *spellings: Sequence[str]) -> np.ndarray:
    """Return whether each channel matches a name or pattern, ignoring case.

    Each item of `spellings` lists all the channels, and a match in any of these lists counts.
    """
    hits = [[matches(pattern.casefold(), n.casefold()) for n in names] for names in spellings]
    return np.any(hits, axis=0)


def guess_types(header: Header) -> list[str]:
    """Return the channel types, corrected where a name shows that a channel is not EEG. Many
    formats give every channel the type EEG.
    """

    def type_from_name(name: str) -> str:
        fitting = (
            kind
            for kind, start in _NAME_PATTERNS_BY_TYPE.items()
            if re.match(start, bare_channel(name))
        )
        return next(fitting, "eeg")

    pairs = zip(header.names, header.types, strict=True)
    return [type_from_name(name) if kind == "eeg" else kind for name, kind in pairs]


def check_channel_options(entries: list[Entry], options: DataOptions) -> None:
    """Refuse an option that names a channel which no recording has."""
    layouts = {(tuple(e.header.names), tuple(guess_types(e.header))) for e in entries}
    known = sorted({n for names, types in layouts for n in (*names, *standard_names(names, types))})
    asked: list[Any] = [(("channel_types", name), name) for name in options.channel_types]
    asked += [(("exclude", i), name) for i, name in enumerate(options.exclude or ())]
    for option, name in asked:
        if not match_channels(name, known).any():
            raise ErpflowError(
                f"no recording has a channel {name!r}.", suggest(name, known), option
            )


def channel_option_files(options: DataOptions) -> list[Path]:
    """Return the files that the options on channels name, for the record of a run's inputs."""
    montage = Path(options.montage or "")
    return [montage] if montage.is_absolute() else []

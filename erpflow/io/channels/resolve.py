"""Decide each channel's name, type, unit and position from the header and the user's options."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL
from erpflow.core.errors import ErpflowError, KeyPath, errors_at_option, listing, suggest
from erpflow.core.quantities import FEMTOTESLA, FEMTOTESLA_PER_CM, MICROVOLT
from erpflow.io.channels.names import Naming, match_channels, name_channels
from erpflow.io.channels.positions import find_positions
from erpflow.io.channels.renaming import find_row, name_pairs
from erpflow.io.channels.units import (
    assumed_volts,
    file_to_name,
    infer_missing_units,
    is_for_file,
    stated_volts,
    units_for_file,
    warn_of_odd_sizes,
)
from erpflow.io.header import Entry, Header
from erpflow.io.options import DataOptions

CSD_UNIT = "µV/cm²"
"""This is the unit of current source density."""

_FROM_SI = {MICROVOLT: 1e6, FEMTOTESLA: 1e15, FEMTOTESLA_PER_CM: 1e13, CSD_UNIT: 1e2}
_UNIT_OF = {
    **dict.fromkeys(("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs", "bio"), MICROVOLT),
    **dict.fromkeys(("mag", "ref_meg"), FEMTOTESLA),
    "grad": FEMTOTESLA_PER_CM,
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
    n, held = data.sizes[CHANNEL], data.variables
    texts = [held[name].values.astype(object) for name in (CHANNEL, "channel_type", "unit")]
    axes = [held[axis].values if axis in held else np.full(n, np.nan) for axis in "xyz"]
    bad: Any = held["bad"].values.any(axis=0) if "bad" in data else np.zeros(n, bool)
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
    header: Header, options: DataOptions, notes: list[str], warnings: list[str], name: str = ""
) -> tuple[Channels, np.ndarray, np.ndarray, list[str]]:
    """Rename, retype, scale, locate and exclude the channels of the recording called `name`.

    Returns the channels that are kept, their rows in the file, the factors that convert them from
    SI units, and the entries for `channel_log`. Remarks for the user are appended to `notes` and
    `warnings`.
    """
    naming = name_channels(header, options)
    kept = np.array(naming.types) != "stim"
    for pattern in options.exclude or ():
        kept &= ~naming.match(pattern)
    rows = np.flatnonzero(kept)
    if not rows.size:
        raise ErpflowError("no channel is left.", "Exclude fewer channels.", "exclude")
    log = _report_naming(naming, notes)
    units, factors = _scale_channels(header, naming, kept, options, name, warnings)
    with errors_at_option("montage"):
        positions = find_positions(
            header,
            naming.names,
            naming.types,
            kept,
            options.montage,
            naming.montage,
            notes,
            warnings,
        )
    texts = np.array([naming.names, naming.types, units], dtype=object)
    channels = Channels(texts[0], texts[1], texts[2], positions, np.isin(header.names, header.bad))
    return channels.take(rows), rows, factors[rows], log


def _report_naming(naming: Naming, notes: list[str]) -> list[str]:
    """Append notes on the changed names and types, and return the entries for `channel_log`."""
    renamed = [(a, b) for a, b in zip(naming.in_file, naming.names, strict=True) if a != b]
    if renamed:
        notes.append(f"Channels were renamed: {listing(f'{a} → {b}' for a, b in renamed)}.")
    if naming.guessed:
        guesses = listing(f"{name} as {kind}" for name, kind in naming.guessed.items())
        notes.append(
            f"Channel types were guessed from the names: {guesses}. `channel_types` overrules this."
        )
    return [channel_event("renamed", new, f"from {old}") for old, new in renamed] + [
        channel_event("retyped", name, f"as {kind}, by its name")
        for name, kind in naming.guessed.items()
    ]


def _scale_channels(
    header: Header,
    naming: Naming,
    kept: np.ndarray,
    options: DataOptions,
    name: str,
    warnings: list[str],
) -> tuple[list[str], np.ndarray]:
    """Return the unit of each of the file's channels, and its factor from the reader's values."""
    in_file, lacking = stated_volts(header)
    volts, is_confirmed = in_file.copy(), np.zeros(len(in_file), bool)
    units = [
        _UNIT_OF.get(after) or "a.u."
        if has_none and before not in ("mag", "grad", "ref_meg")
        else _UNIT_OF.get(before) or _UNIT_OF.get(after) or (MICROVOLT if size != 1 else "a.u.")
        for before, after, size, has_none in zip(
            header.types, naming.types, volts, lacking, strict=True
        )
    ]
    is_voltage = np.array(units) == MICROVOLT
    for pattern, size in units_for_file(options.units, name):
        chosen = naming.match(pattern) & is_voltage
        volts[chosen], lacking[chosen] = size, False
        if "*" not in pattern:
            is_confirmed |= chosen & np.isclose(volts, in_file, atol=0)
    eeg = kept & (np.array(naming.types) == "eeg")
    on_head = eeg | (kept & (np.array(naming.types) == "eog"))
    good = ~np.isin(header.names, header.bad)
    file = file_to_name(options, name)
    volts = infer_missing_units(
        header, naming.names, volts, on_head & lacking, eeg & good & ~lacking, file, warnings
    )
    checked = on_head & good & ~is_confirmed
    warn_of_odd_sizes(header, naming.names, volts, checked, eeg & good, file, warnings)
    corrections = np.where(is_voltage, volts / assumed_volts(header), header.gains or 1.0)
    return units, _from_si(units) * corrections


def check_channel_options(entries: list[Entry], options: DataOptions, warnings: list[str]) -> None:
    """Refuse an option that names a channel which no recording has.

    The doubts about a table of new names are appended to `warnings`.
    """
    layouts = {(*e.header.names, *e.header.types): e for e in reversed(entries)}
    with errors_at_option("rename"):
        for old in name_pairs(options.rename, warnings) or ():
            if all(find_row(old, e.header.names) is None for e in layouts.values()):
                present = dict.fromkeys(n for e in layouts.values() for n in e.header.names)
                remedy = suggest(old, present)
                if isinstance(options.rename, str):
                    remedy += " The table's columns should be called `old` and `new`."
                place = () if isinstance(options.rename, str) else (old,)
                raise ErpflowError(f"no recording has a channel {old!r}.", remedy, place)
    known: set[str] = set()
    for entry in layouts.values():
        try:
            naming = name_channels(entry.header, options)
        except ErpflowError as error:
            error.problem = f"{entry.name}: {error.problem}"
            raise
        known |= {*naming.in_file, *naming.given, *naming.names}
    asked: list[tuple[KeyPath, str]] = [(("channel_types", n), n) for n in options.channel_types]
    asked += [(("exclude", i), name) for i, name in enumerate(options.exclude or ())]
    for key, unit in options.units.items() if isinstance(options.units, dict) else ():
        if isinstance(unit, str):
            asked.append((("units", key), key))
        elif any(is_for_file(key, entry.name) for entry in entries):
            asked += [(("units", key, name), name) for name in unit]
        else:
            remedy = suggest(key, [entry.name for entry in entries])
            raise ErpflowError(f"no recording is called {key!r}.", remedy, ("units", key))
    for option, name in asked:
        if not match_channels(name, sorted(known)).any():
            raise ErpflowError(
                f"no recording has a channel {name!r}.", suggest(name, sorted(known)), option
            )


def channel_option_files(options: DataOptions) -> list[Path]:
    """Return the files that the options on channels name, for the record of a run's inputs."""
    paths = [Path(given) for given in (options.montage, options.rename) if isinstance(given, str)]
    return [path for path in dict.fromkeys(paths) if path.is_absolute()]

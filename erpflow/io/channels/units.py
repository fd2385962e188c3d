"""Settle the unit of each channel from the file's spelling, the user's option and the sizes."""

import re
from collections.abc import Mapping
from pathlib import PurePath

import numpy as np

from erpflow.core.errors import listing
from erpflow.core.names import matches
from erpflow.core.quantities import normalise_symbols
from erpflow.io.channels.options import Units
from erpflow.io.channels.sizes import Sizes, sizes_of
from erpflow.io.header import Header
from erpflow.io.options import DataOptions

VOLTS = {"uV": 1e-6, "V": 1.0, "mV": 1e-3, "nV": 1e-9}
"""The volts in each unit that the option `units` takes, with the most usual unit first."""

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9, "p": 1e-12}
_MICRO = re.compile(r"u|mu|mc|mi[ck]ro|&(micro|mu|#181|#956);")
_ORDINARY_STEPS = (5e-3, 5e2)  # in µV, from averages of many trials to noisy recordings
_ORDINARY_SPREADS = (2e-2, 2e3)
_TOLERANCE = 3.5  # Healthy channels of one recording rarely differ from the median by more.


def parse_voltage(spelling: str) -> float | None:
    """Return the volts in a unit as a file spells it, or None if it is no unit of voltage.

    Any characters outside ASCII before the V count as a micro sign in some encoding.
    """
    text = spelling.replace("\0", "").strip(" \t[]()")
    if not (found := re.fullmatch(r"(.*?)[ _-]?v(?:olts?)?", text, re.IGNORECASE | re.DOTALL)):
        return None
    prefix = normalise_symbols(found[1]).casefold()
    if not found[1].isascii() and prefix not in {*_PREFIXES} - {""}:
        is_garbled = not re.search(r"[0-9]|[A-Za-z]{2}", found[1])
        return 1e-6 if is_garbled else None
    return 1e-6 if _MICRO.fullmatch(prefix) else _PREFIXES.get(prefix)


def unit_name(volts: float) -> str | None:
    """Return the spelling that `units` takes for a unit of so many volts, if there is one."""
    return next((name for name, size in VOLTS.items() if abs(volts / size - 1) < 1e-6), None)


def likely_unit(spread: float) -> str:
    """Return the unit in which stored numbers with this standard deviation would look like EEG."""
    low, high = _ORDINARY_SPREADS
    fitting = (name for name, volts in VOLTS.items() if low <= 1e6 * volts * spread <= high)
    return next(fitting, "V" if spread < 1 else "nV" if spread > high else "uV")


def is_for_file(pattern: str, name: str) -> bool:
    """Return whether a key of `units` names this file, with or without its folders."""
    path = PurePath(name).as_posix()
    return matches(pattern, name) or matches(pattern, path) or matches(f"*/{pattern}", path)


def units_for_file(units: Units | None, name: str) -> list[tuple[str, float]]:
    """Return the channel patterns of `units` that hold for one file, each with its volts.

    Later items overrule earlier ones, so names follow patterns and the file's own items come last.
    """
    given = {"*": units} if isinstance(units, str) else units or {}
    groups: list[Mapping[str, str]] = [{k: v for k, v in given.items() if isinstance(v, str)}]
    groups += [v for k, v in given.items() if not isinstance(v, str) and is_for_file(k, name)]
    return [
        (pattern, parse_voltage(group[pattern]) or 1.0)
        for group in groups
        for pattern in sorted(group, key=lambda key: (key != "*", "*" not in key))
    ]


def assumed_volts(header: Header) -> np.ndarray:
    """Return the volts per stored number by which the reader has multiplied each channel."""
    return np.array(header.volts or np.ones(len(header.names)), dtype=float)


def stated_volts(header: Header) -> tuple[np.ndarray, np.ndarray]:
    """Return the volts per stored number by the file's account, and which channels have no unit.

    A format's default unit, such as BrainVision's µV, counts as a unit.
    """
    volts = assumed_volts(header) * (header.gains or 1.0)
    if not header.stated_units or not header.volts:
        return volts, np.zeros(len(volts), bool)
    spelled = np.array([parse_voltage(unit) or np.nan for unit in header.stated_units])
    is_unread = volts == 1  # A reader leaves the numbers as they are if it does not know the unit.
    is_known = np.isfinite(spelled)
    return np.where(is_unread & is_known, spelled, volts), is_unread & ~is_known


def _sizes_in_microvolts(header: Header, volts: np.ndarray) -> Sizes:
    return sizes_of(header, 1e6 * volts / assumed_volts(header))


def typical_place(steps: np.ndarray, peers: np.ndarray) -> int | None:
    """Return the peer of median size, preferring those whose `steps` in µV look like EEG."""
    measured = peers & np.isfinite(steps)
    ordinary = measured & (steps >= _ORDINARY_STEPS[0]) & (steps <= _ORDINARY_STEPS[1])
    rows = np.flatnonzero(ordinary if ordinary.any() else measured)
    if not rows.size:
        return None
    rows = rows[np.argsort(steps[rows])]
    middle = rows[[(rows.size - 1) // 2, rows.size // 2]]
    return int(middle[np.abs(np.log(steps[middle])).argmin()])


def file_to_name(options: DataOptions, name: str) -> str:
    """Return the name for advice on this file alone, or an empty text if there can be no other."""
    files = options.files or ()
    return "" if len(files) == 1 and not re.search(r"[*?{]", str(files[0])) else name


def as_mapping(items: Mapping[str, str]) -> str:
    """Write a mapping from channels or files as a recipe would."""

    def quoted(name: str) -> str:
        return name if re.fullmatch(r"[A-Za-z][\w./-]*", name) else repr(name)

    return f"{{{', '.join(f'{quoted(name)}: {value}' for name, value in items.items())}}}"


def unit_remedy(units: Mapping[str, str] | str, file: str) -> str:
    """Return the option that gives some channels these units, or all of them one unit.

    If `file` is given, the option holds for that file alone, since the others may be right.
    """
    for_all = units if isinstance(units, str) else as_mapping(units)
    if not file:
        return f"`units: {for_all}` under `data`"
    for_one = as_mapping({file: as_mapping({"*": units}) if isinstance(units, str) else for_all})
    return f"`units: {for_one}` under `data` (with '*' for the file's name if all files are alike)"


def infer_missing_units(
    header: Header,
    names: list[str],
    volts: np.ndarray,
    lacking: np.ndarray,
    peers: np.ndarray,
    file: str,
    warnings: list[str],
) -> np.ndarray:
    """Return `volts` with a unit for the `lacking` channels, chosen by the size of the `peers`.

    If no peer has a unit either, nothing is changed. Either way, a warning says what was assumed.
    """
    rows = np.flatnonzero(lacking)
    if not rows.size:
        return volts
    sizes, which = _sizes_in_microvolts(header, volts), listing(names[i] for i in rows)
    if not peers.any():
        spreads = sizes.spread[lacking & np.isfinite(sizes.spread)]
        unit = likely_unit(1e-6 * float(np.median(spreads))) if spreads.size else "uV"
        warnings.append(
            f"It gives no unit for {which}, so the numbers were taken as volts. State their unit; "
            f"their size suggests {unit_remedy(unit, file)}."
        )
        return volts
    typical, volts = typical_place(sizes.step, peers), volts.copy()
    for i in rows:
        volts[i] = volts[np.argmax(peers) if typical is None else typical]
        if typical is not None and np.isfinite(sizes.step[i]):
            fitting = sizes.step[typical] / sizes.step[i]
            if not 1e-2 < fitting / volts[i] < 3e2:  # A noisy or quiet channel keeps their unit.
                volts[i] = min(VOLTS.values(), key=lambda unit: abs(np.log(unit / fitting)))
    chosen = {names[i]: unit_name(volts[i]) or "uV" for i in rows}
    warnings.append(
        f"It gives no usable unit for {which}. By comparison with the other channels, "
        f"{listing(f'{name} was read in {unit}' for name, unit in chosen.items())}. To confirm or "
        f"change this, write {unit_remedy(chosen, file)}."
    )
    return volts


def describe_ratio(name: str, ratio: float) -> str:
    rounded = float(f"{max(ratio, 1 / ratio):.1g}")
    return f"{name} is about {rounded:,.0f} times too {'large' if ratio > 1 else 'small'}"


def warn_of_odd_sizes(
    header: Header,
    names: list[str],
    volts: np.ndarray,
    checked: np.ndarray,
    peers: np.ndarray,
    file: str,
    warnings: list[str],
) -> None:
    """Warn of `checked` channels that differ from the `peers` by a unit's factor, such as 1,000."""
    sizes = _sizes_in_microvolts(header, volts)
    if (typical := typical_place(sizes.step, peers)) is None:
        return
    spreads, steps, floors = (size / size[typical] for size in sizes)
    odd = {}
    for i in np.flatnonzero(checked & np.isfinite(steps)):
        factor = 1e3 ** round(np.log10(steps[i]) / 3)
        # Hum is large only from sample to sample, and a slowly sampled channel is small only so.
        agree = min(spreads[i], floors[i]) > factor / 30 if factor > 1 else spreads[i] < 0.05
        fits = agree and 1 / _TOLERANCE <= steps[i] / factor <= _TOLERANCE
        if factor == 1 or not (fits or steps[i] > 2e5):  # No noise is as large as that.
            continue
        if unit := unit_name(volts[i] / factor):
            odd[i] = unit
        else:
            warnings.append(
                f"Compared with the other channels, {describe_ratio(names[i], steps[i])}, and no "
                "usual unit explains that. Correct the file, or leave the channel out with "
                f"`exclude: [{names[i]!r}]` under `data`."
            )
    if odd:
        findings = listing(describe_ratio(names[i], steps[i]) for i in odd)
        warnings.append(
            f"Compared with the other channels, {findings}, so the unit is probably wrong. To "
            f"correct it, write {unit_remedy({names[i]: unit for i, unit in odd.items()}, file)}. If "
            "the electrode was faulty instead, leave it out with `exclude`."
        )

"""Decide where each electrode lies, from the recording, a montage or the channel's name."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.names import electrode
from erpflow.io.channels.montages import (
    cap_advice,
    follows_standard,
    is_numbered,
    is_standard,
    montage_positions,
    standard_position,
)
from erpflow.io.channels.orientation import Fit, best_fit, misplaced
from erpflow.io.header import Header

_SAME_SITE = 0.03  # in metres; TP9 and M1 are closer than this
_USE_STANDARD = "`montage: standard_1005` under `data`"


def find_positions(
    header: Header,
    names: Sequence[str],
    types: Sequence[str],
    kept: np.ndarray,
    montage: str | None,
    fallback: str | None,
    notes: list[str],
    warnings: list[str],
) -> np.ndarray:
    """Return the channel positions, of shape (channel, 3), with NaN where they are unknown.

    EEG channels take their positions from `montage` if it is given. Otherwise they keep those of
    the recording or, if there are none, take those of the montage `fallback` or of the 10-05
    system. `names` are the final names, and only `kept` channels are warned of.
    """
    positions = np.array(header.positions, dtype=float).reshape(-1, 3)
    eeg = np.flatnonzero(np.array(types) == "eeg").tolist()
    if not eeg:
        return positions
    old, new = [header.names[i] for i in eeg], [names[i] for i in eeg]
    if montage is None and _are_ten_five_by_accident(old, list(_placed(old, positions[eeg]))):
        if not fallback and not follows_standard(new):
            warnings.append(
                f"Its positions for {listing(_placed(old, positions[eeg]))} were not used, because "
                f"they seem to be those of 10-05 electrodes with the same names. {cap_advice(old)}"
            )
        positions[eeg] = np.nan
    if montage is None and np.isfinite(positions[eeg]).any():
        electric = ~np.isin(header.types, ["mag", "grad", "ref_meg"])
        if fit := _fit_recorded(header, old, new, positions[eeg], warnings):
            positions[electric] = fit.apply(positions[electric])
            remedy = "If the names are on the wrong side, swap them with `rename` under `data`."
            _report_move(fit, "The recorded positions", remedy, notes, warnings)
        positions[eeg] = _follow_names(old, new, positions[eeg], warnings)
    elif chosen := montage or fallback:
        positions[eeg] = _from_montage(chosen, old, new, notes, warnings)
    elif follows_standard(new):
        positions[eeg] = [standard_position(name) for name in new]
        notes.append("The files give no electrode positions; those of the 10-05 system were used.")
    elif sum(map(is_numbered, new)) >= 16:
        notes.append(f"The channels are numbered and have no positions. {cap_advice(new)}")
    used = [i for i in eeg if kept[i]]
    if follows_standard(new):
        _warn_of_misplaced(_placed([names[i] for i in used], positions[used]), warnings)
    return positions


def _placed(names: Sequence[str], places: np.ndarray) -> dict[str, np.ndarray]:
    return {n: place for n, place in zip(names, places, strict=True) if np.isfinite(place).all()}


def _are_ten_five_by_accident(names: Sequence[str], placed: Sequence[str]) -> bool:
    """Return whether only such channels as A1 and C3 of a numbered cap have been given a place."""
    numbered = [name for name in names if is_numbered(name)]
    found = [name for name in placed if is_numbered(name)]
    banks = {name[0] for name in numbered if not is_standard(name)}
    return (
        len(numbered) >= 16
        and not follows_standard(names)
        and all(map(is_standard, found))
        and any(name[0] in banks for name in found)
    )


def _fit_recorded(
    header: Header, old: list[str], new: list[str], places: np.ndarray, warnings: list[str]
) -> Fit | None:
    """Fit the recorded positions by the file's names or, if those do not fit, by the new ones."""
    landmarks = {k: np.array(v, float) for k, v in header.extras.get("landmarks", {}).items()}
    fit = best_fit(_placed(old, places), landmarks)
    if new != old and (fit is None or fit.mirrored or not fit.is_good):
        other = best_fit(_placed(new, places), landmarks)
        fit = other if other and (other.is_good or fit is None) else fit
    if fit is None and header.extras.get("nose_unknown"):
        warnings.append(
            "Neither the files nor the channel names show which way the head faces, so the nose "
            "was taken to point along +y. If scalp maps look turned, give `montage` under `data` "
            "a table of the positions with rows for Nz, LPA and RPA."
        )
    return fit


def _report_move(
    fit: Fit, subject: str, remedy: str, notes: list[str], warnings: list[str]
) -> None:
    turned = f"turned by {90 * fit.quarters}°"
    if fit.mirrored:
        warnings.append(
            f"{subject} were a mirror image of {fit.layout}, so they were "
            f"{f'{turned} and ' if fit.quarters else ''}mirrored to agree with the names. {remedy}"
        )
    elif fit.quarters:
        notes.append(f"{subject} were {turned} to face forward, in agreement with {fit.layout}.")


def _follow_names(
    old: list[str], new: list[str], places: np.ndarray, warnings: list[str]
) -> np.ndarray:
    """Give each renamed channel the recorded position that belongs to its new name.

    A channel keeps its own position if that suits the new name better, as a measured one does.
    """
    row_of = {electrode(name): i for i, name in enumerate(old)}
    moved, stale = places.copy(), []
    for i, (before, after) in enumerate(zip(old, new, strict=True)):
        if electrode(before) == electrode(after):
            continue
        was, now = standard_position(before), standard_position(after)
        own_error = np.linalg.norm((places[i] - now)[:2])
        if (other := row_of.get(electrode(after))) is not None:
            if not own_error < np.linalg.norm((places[other] - now)[:2]):
                moved[i] = places[other]
        elif (
            follows_standard(old)
            and np.linalg.norm(was - now) > _SAME_SITE
            and np.linalg.norm((places[i] - was)[:2]) < own_error
        ):
            moved[i] = np.nan
            stale.append(after)
    if stale:
        warnings.append(
            f"No position is known for {listing(stale)}, because the recorded one belongs to the "
            f"name before `rename`. To place all channels by name, write {_USE_STANDARD}."
        )
    return moved


def _from_montage(
    montage: str, old: list[str], new: list[str], notes: list[str], warnings: list[str]
) -> np.ndarray:
    """Return the positions (channel, 3) that a montage has under the new or the old names."""
    table, title = montage_positions(montage), Path(montage).name
    if Path(montage).is_absolute() and (fit := best_fit(table)):
        table = dict(zip(table, fit.apply(np.array(list(table.values()))), strict=True))
        remedy = "In that file, x should grow towards the right ear if y grows towards the nose."
        _report_move(fit, f"The positions in {title}", remedy, notes, warnings)
    keys = {electrode(name): name for name in table}

    def entries(names: list[str]) -> list[str | None]:
        return [name if name in table else keys.get(electrode(name)) for name in names]

    chosen = entries(new)
    if not follows_standard(list(table)):
        chosen, others = sorted([chosen, entries(old)], key=lambda found: found.count(None))
        chosen = [a or (None if b in chosen else b) for a, b in zip(chosen, others, strict=True)]
    placed = [name for name, entry in zip(new, chosen, strict=True) if entry]
    if not placed or (follows_standard(list(table)) and _are_ten_five_by_accident(new, placed)):
        raise ErpflowError(
            f"the montage {title!r} has none of the channels {listing(new, 6)}"
            f"{f' (its {listing(placed)} are other electrodes)' if placed else ''}.",
            f"This montage has {listing(table, 6)}. {cap_advice(new)}",
        )
    if lacking := [name for name in new if name not in placed]:
        notes.append(f"The montage {title} has no position for {listing(lacking)}.")
    numbered = [name for name in table if is_numbered(name)]
    used = [place for place, name in enumerate(numbered) if name in chosen]
    is_first_part = (
        len(used) >= 16 and 0.8 * used[-1] <= len(used) and used[-1] < 0.81 * len(numbered)
    )
    if is_first_part and not follows_standard(list(table)):
        warnings.append(
            f"Its channels are only the first {used[-1] + 1} of the {len(numbered)} in {title}. A "
            "smaller cap has the same names at other places, so the positions are probably wrong. "
            f"{cap_advice(old)}"
        )
    return np.array([table[entry] if entry else np.full(3, np.nan) for entry in chosen])


def _warn_of_misplaced(places: dict[str, np.ndarray], warnings: list[str]) -> None:
    if wrong := misplaced(places):
        warnings.append(
            f"The positions of {listing(wrong, 6)} do not agree with their names in the 10-05 "
            "system, so neighbours, interpolation and scalp maps may be wrong. To place all "
            f"channels by name, write {_USE_STANDARD}."
        )

"""Choose names for files and folders that every disk accepts.

Windows refuses some characters and names, and limits the length of a path. Windows and macOS ignore
case. The same names are chosen on every system, so that results can be copied to any other.
"""

import re
import unicodedata
from collections.abc import Iterable
from itertools import chain, count

import xarray as xr

STORED_AS = "stored_as"
"""This attribute maps each name that was unsafe to the name under which it is stored."""
_LONGEST = 48
# xarray lists a variable's coordinates with spaces between them, so a space is unsafe too.
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f\s]|\.$|^\.|^__')
_RESERVED = re.compile(r"(con|prn|aux|nul|(com|lpt)[\d¹²³]|conin\$|conout\$)(\..*)?|zarr\.json")


def _as_disks_compare(name: str) -> str:
    return unicodedata.normalize("NFD", name.upper().casefold())


def _is_safe(name: str, longest: int) -> bool:
    is_refused = _FORBIDDEN.search(name) or _RESERVED.fullmatch(name.casefold())
    return not is_refused and 0 < len(name) <= longest and len(name.encode()) <= 240


def safe_names(names: Iterable[str], longest: int = _LONGEST) -> dict[str, str]:
    """Map each name that some disk would refuse, or confuse with an earlier one, to a safe name.

    Names that can stay are left out. `Correct?` becomes `Correct_`, and `con` becomes `con_`.
    """
    taken, unsafe = set(), []
    for name in names:
        if _is_safe(name, longest) and _as_disks_compare(name) not in taken:
            taken.add(_as_disks_compare(name))
        else:
            unsafe.append(name)
    changed = {}
    for name in unsafe:
        stem = re.sub(r"[^\w-]+", "_", name).strip("_")[: longest - 4] or "name"
        stem = stem.encode()[:230].decode(errors="ignore")
        candidates = chain([f"{stem}_"], (f"{stem}_{number}" for number in count(2)))
        changed[name] = next(new for new in candidates if _as_disks_compare(new) not in taken)
        taken.add(_as_disks_compare(changed[name]))
    return changed


def with_safe_names(data: xr.Dataset) -> xr.Dataset:
    """Rename the variables whose names are unsafe, and record that in the attributes.

    Where two names differ only in case, a dimension, a result or a name in lower case keeps its own.
    """
    names = sorted(
        map(str, {*data.variables, *data.dims}),
        key=lambda name: (name not in data.dims, name in data.coords, not name.islower(), name),
    )
    changed = safe_names(names)
    return data.rename(changed).assign_attrs({STORED_AS: changed}) if changed else data


def with_own_names(data: xr.Dataset) -> xr.Dataset:
    """Undo `with_safe_names`."""
    if STORED_AS not in data.attrs:
        return data
    restored = data.rename({stored: name for name, stored in data.attrs[STORED_AS].items()})
    restored.attrs = {key: value for key, value in data.attrs.items() if key != STORED_AS}
    return restored

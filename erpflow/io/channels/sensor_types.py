"""Recognise channels that are not EEG. Many formats give every channel the type EEG."""

import re

from erpflow.core.names import bare_channel
from erpflow.core.quantities import normalise_symbols
from erpflow.io.channels.montages import is_standard

_BODY_SIGNALS = {"eog": r"eog|^[hv]eo[lrud]?$", "ecg": r"e[ck]g", "emg": r"emg"}
_SENSORS = (
    r"exg[0-9]|aux|(left|right) aux|acc|gyro|gsr|resp|temp(?!oral)|pol |sao2|spo2|erg|photo|plet"
    r"|ppg|magnetometer|quaternion|(mag ?[xyz]|[xyz] dir|eda|pulse|heart ?rate)\b|mot "
)
_HOUSEKEEPING = (
    r"(packet |package |sample |frame )?(counter|cnt\b)|(sample|packet|package) ?(index|num|id\b)"
    r"|interpolated|(or |original ?)?time ?stamp|battery|validation|fw ?buffer|fw ?clock"
    r"|marker|trigger|(status|events?|sync|hsi|rssi)\b|(analog|digital) (channel|in)|headband ?on"
    r"|(raw ?)?cq|eq |.* cq$|.*quality|.*impedance|(pow|pm) "
)
_FILLERS = r"(not ?used|unused|not connected|empty|dummy|spare|reserved|other|none|n a)?[ 0-9]*$"
_OTHER_UNITS = re.compile(
    r"%|bpm|hz|m?s|m?g|m/s.*|(deg|°|rad)(rees?)? ?([cf]|/s)?|celsius|[km]?ohms?|[km]?ω|us|umho"
    r"|mmhg|cmh2o|m?bar|k?pa|m?l(/.*)?|[cm]m|bool(ean)?|px|pixels?"
)


def is_other_quantity(unit: str) -> bool:
    """Return whether a file's unit is that of something other than a voltage, as `%` is."""
    return bool(_OTHER_UNITS.fullmatch(normalise_symbols(unit).casefold()))


def guess_type(name: str, unit: str = "") -> str:
    """Return the type that the name and unit of a supposed EEG channel point to."""
    if is_standard(name):
        return "eeg"
    words = " ".join(re.findall(r"[^\W_]+", bare_channel(name)))
    if not is_standard(words.partition(" ")[0]):  # `Fp1-EOG` is an electrode and its reference
        for kind, pattern in _BODY_SIGNALS.items():
            if re.search(pattern, words):
                return kind
    is_number = words.replace(" ", "").isdigit() and not name.startswith(("-", "."))
    is_filler = re.match(_FILLERS, words) and not is_number
    if is_filler or re.match(f"{_SENSORS}|{_HOUSEKEEPING}", words) or is_other_quantity(unit):
        return "misc"
    return "eeg"

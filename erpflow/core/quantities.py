"""Read and write quantities with units, such as `300 ms`, `0.3s`, `100 uV` and `5.4 cm`."""

import math
import numbers
import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from erpflow.core.errors import ErpflowError, listing

MICROVOLT, FEMTOTESLA, FEMTOTESLA_PER_CM = "µV", "fT", "fT/cm"

# For each kind of quantity, this maps a spelling to its factor and the unit that erpflow works in.
_UNITS: dict[str, dict[str, tuple[str, str]]] = {
    "time": {
        "ms": ("1e-3", "s"),
        "s": ("1", "s"),
        "msec": ("1e-3", "s"),
        "sec": ("1", "s"),
        "us": ("1e-6", "s"),
        "min": ("60", "s"),
    },
    "frequency": {"Hz": ("1", "Hz"), "kHz": ("1e3", "Hz")},
    "distance": {"cm": ("1e-2", "m"), "mm": ("1e-3", "m"), "m": ("1", "m")},
    "amplitude": {
        "uV": ("1", MICROVOLT),
        "nV": ("1e-3", MICROVOLT),
        "mV": ("1e3", MICROVOLT),
        "V": ("1e6", MICROVOLT),
        "fT": ("1", FEMTOTESLA),
        "pT": ("1e3", FEMTOTESLA),
        "T": ("1e15", FEMTOTESLA),
        "fT/cm": ("1", FEMTOTESLA_PER_CM),
        "pT/cm": ("1e3", FEMTOTESLA_PER_CM),
        "pT/m": ("10", FEMTOTESLA_PER_CM),
        "T/m": ("1e13", FEMTOTESLA_PER_CM),
        "uV/cm2": ("1", "µV/cm²"),
        "mV/m2": ("0.1", "µV/cm²"),
        "V/m2": ("100", "µV/cm²"),
    },
    "size": {
        "GB": ("1e9", "B"),
        "MB": ("1e6", "B"),
        "kB": ("1e3", "B"),
        "TB": ("1e12", "B"),
        "B": ("1", "B"),
        "GiB": (str(2**30), "B"),
        "MiB": (str(2**20), "B"),
        "G": ("1e9", "B"),
        "M": ("1e6", "B"),
    },
}
_DEFAULT_UNITS = {"time": "s", "frequency": "Hz"}
_EXAMPLES = {
    "time": "300 ms",
    "frequency": "30 Hz",
    "distance": "5.4 cm",
    "amplitude": "100 uV",
    "size": "2GB",
}
_QUANTITY = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?) ?(.*)")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "‐": "-", "μ": "u"})


class Quantity(NamedTuple):
    """Hold a number with its unit."""

    value: float
    """The number, expressed in `unit`."""
    unit: str
    """The unit that erpflow works in, such as `s` or `µV`."""

    def __str__(self) -> str:
        return f"{self.value:.12g} {self.unit}"


def normalise_symbols(text: str) -> str:
    """Return the text with typographic minus signs, micro signs and spaces in their ASCII forms."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).split())


def parse_unit(spelling: str, kind: str) -> Quantity | None:
    """Return the size of a unit in erpflow's own unit, or None if it is not of this kind.

    For example, `ms` gives 0.001 s.
    """
    for name, (factor, unit) in _UNITS[kind].items():
        if name.casefold() == normalise_symbols(spelling).casefold():
            return Quantity(float(factor), unit)
    return None


def parse_quantity(given: object, kind: str) -> Quantity:
    """Read a quantity of this kind, and return it in the unit that erpflow works in.

    Only a time or a frequency may come without its unit.
    """
    if isinstance(given, Quantity):
        given = f"{given.value!r} {given.unit}"
    remedy = f"Write it like {_EXAMPLES[kind]!r}. Units of {kind}: {listing(_UNITS[kind])}."
    readable = isinstance(given, str | numbers.Real) and not isinstance(given, bool)
    match = _QUANTITY.fullmatch(normalise_symbols(str(given))) if readable else None
    if match is None:
        raise ErpflowError(f"expected a number with a unit of {kind}, found {given!r}.", remedy)
    number, spelling = match[1], match[2] or _DEFAULT_UNITS.get(kind, "")
    if not spelling:
        raise ErpflowError(f"the {kind} {number} has no unit.", remedy)
    if re.match(r",\d", spelling):
        raise ErpflowError(f"{given!r} has a comma in its number.", "Use a decimal point.")
    one = parse_unit(spelling, kind)
    if one is None:
        raise ErpflowError(f"{spelling!r} in {given!r} is not a unit of {kind}.", remedy)
    value = float(Decimal(number) * Decimal(repr(one.value)))  # This makes 300 ms exactly 0.3 s.
    if not math.isfinite(value):
        raise ErpflowError(f"{given!r} is too large.", remedy)
    return Quantity(value, one.unit)


def milliseconds(*seconds: float) -> str:
    """Write one time in seconds, or a span of two, as text such as `100 to 300 ms`."""
    return (
        " to ".join(f"{round(time * 1000, 1) + 0.0:.10g}" for time in dict.fromkeys(seconds))
        + " ms"
    )


def size_text(n_bytes: float) -> str:
    """Write a number of bytes as text such as `1.5 GB`."""
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if n_bytes >= 0.9995 * factor:
            return f"{n_bytes / factor:.3g} {unit}"
    return f"{n_bytes / 1e3:.3g} kB"
